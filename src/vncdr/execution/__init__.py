"""Calls executors and reads what they return."""

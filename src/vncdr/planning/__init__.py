"""Turns a circuit and options into a plan, without touching the device."""

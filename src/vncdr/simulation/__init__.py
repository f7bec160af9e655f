"""Exact and truncated simulation of near-Clifford circuits."""

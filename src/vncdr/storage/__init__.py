"""Writes and reads experiments, models and checkpoints."""

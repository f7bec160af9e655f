"""The noisy variants of each circuit that the device runs."""

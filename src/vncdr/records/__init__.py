"""What a run sends to the device and what comes back, as plain data."""

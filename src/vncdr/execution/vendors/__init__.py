"""What differs for each vendor's devices, in a file for each."""

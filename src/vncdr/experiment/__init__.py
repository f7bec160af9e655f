"""The plan of a run, its files, and its result."""

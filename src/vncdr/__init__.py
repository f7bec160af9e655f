"""Learning-based quantum error mitigation."""

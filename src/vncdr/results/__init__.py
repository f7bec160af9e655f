"""What a mitigated call returns, and its plot."""

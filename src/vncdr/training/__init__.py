"""Ways to draw training angles, one file for each."""

"""Templates, observables and causal cones. Knows no circuit framework."""

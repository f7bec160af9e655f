"""The one path that every mitigation takes: plan, run, combine."""

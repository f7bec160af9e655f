"""The only code that reads or writes the circuits and observables of other frameworks."""

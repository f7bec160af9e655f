"""Turns the records of a run into the estimator's data, and its estimates into results."""

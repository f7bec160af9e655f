"""Regressors, uncertainty and shot allocation. Works on arrays only."""

"""Single stages of the method, for use on a framework's own circuits."""

"""The default sphere: a prior times a spline, of maximum relative entropy."""

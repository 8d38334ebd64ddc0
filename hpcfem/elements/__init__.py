"""B-spline spaces, their quadrature, and the banded blocks that element matrices are added to."""

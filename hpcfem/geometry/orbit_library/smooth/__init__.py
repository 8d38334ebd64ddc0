"""A smooth DF, with short orbits as the nodes of its quadrature."""

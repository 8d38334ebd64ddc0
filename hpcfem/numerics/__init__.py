"""Tools under every kernel: compilation, vector lanes and piecewise polynomials."""

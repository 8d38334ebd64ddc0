"""Densities, potentials and anisotropies, and the tables through which kernels read them."""

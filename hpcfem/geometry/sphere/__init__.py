"""Spheres: shell elements, and orbits labelled by two integrals."""

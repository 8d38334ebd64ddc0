"""Fitting spheres to observations, and scanning their potentials."""

"""Schwarzschild's method: a weight for each of a set of long orbits."""

"""Oblate, prolate and triaxial Stäckel potentials, in which every orbit average separates."""

"""Discs, and axisymmetric and triaxial models."""

"""Optimisation over non-negative coefficients. No astronomy."""

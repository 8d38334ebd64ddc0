"""Gravity: closed forms, Poisson's equation, and the tables through which kernels read a potential."""

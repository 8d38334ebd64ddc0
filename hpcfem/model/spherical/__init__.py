"""Spherical models: the smooth default, and the nodal and Schwarzschild models of Jalali & Tremaine."""

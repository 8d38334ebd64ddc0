"""Razor-thin discs, built as the spheres that have the same radial motion."""

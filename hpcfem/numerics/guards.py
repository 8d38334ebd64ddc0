"""Floors that keep a division or a logarithm away from zero."""

TINY = 1e-300
# For the square of a length or a speed: the inverse cube of its root is still finite.
TINY_SQUARE = 1e-200
# For one factor of a product, which must not underflow.
TINY_FACTOR = 1e-100

"""Mathematical constants that several parts share."""

import math

# Its multiples fill the unit interval more evenly than those of any other step.
GOLDEN = (math.sqrt(5) - 1) / 2
# A Gaussian's σ over its median absolute deviation.
SIGMA_PER_MEDIAN = 1.4826
# The median of the square of a unit Gaussian.
MEDIAN_SQUARE = 0.455

"""Whether the best model fits the data at all, and keeps the tracer's density."""

from scipy.special import chdtri

# A fit is bad if χ² is over this many times the number of measurements, and has less than this chance of being so high.
_BAD_CHI_SQUARED = 2
_BAD_CHANCE = 1e-4


def misfit_cautions(quantity: str, chi_squared: float, count: int) -> list[str]:
    if chi_squared <= max(_BAD_CHI_SQUARED * count, chdtri(count, _BAD_CHANCE)):
        return []
    return [
        f"the best model does not fit the data: {quantity} has χ² = {chi_squared:,.0f} for {count} "
        "measurements, so do not trust the intervals. Check the columns, their units and errors, and the ranges."
    ]


def density_cautions(error: float, tolerance: float, too_rigid: str) -> list[str]:
    """`too_rigid` names the parts of the model that the user could free."""
    if error <= tolerance:
        return []
    return [
        f"the tolerance of {tolerance:g} was missed: the best DF misses the tracer's density by "
        f"{error:.1%}. Give {too_rigid} more freedom, or check the data's errors."
    ]

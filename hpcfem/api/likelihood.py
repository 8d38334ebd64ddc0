"""A fit's likelihood, for samplers such as emcee and dynesty."""

import functools
import math
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.fit_input import FitInput, FitSource, read_input
from hpcfem.config.document import document_key
from hpcfem.errors import AccuracyWarning, InputError, no_effect
from hpcfem.inference.fit import Fit
from hpcfem.inference.parameters import Parameter
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.threads import blas_threads
from hpcfem.units import is_quantity

# In the order of `names`, or by name.
Values = ArrayLike | Mapping[str, float]
# The prior's density is a difference over this share of it on either side. That suits a prior of any form.
_SHARE_STEP = 1e-6


@functools.lru_cache(1)
def _kept_fit(given: FitInput) -> Fit:
    """A pool sends the likelihood anew with every task. Its worker then keeps the data and the orbit libraries."""
    if document_key(given.document) != given.key:
        raise InputError("a table of the fit has changed since its likelihood was made. Make the likelihood again.")
    return given.fit()


def _log_prior(parameter: Parameter, value: float) -> float:
    """ln d(share)/d(value)."""
    if not parameter.low <= value <= parameter.high:
        return -math.inf
    share = parameter.share_of(value)
    below = max(share - _SHARE_STEP, 0)
    above = min(share + _SHARE_STEP, 1)
    return math.log((above - below) / (parameter.at(above) - parameter.at(below)))


class Likelihood:
    """ln p(data | parameters) of a fit, with the DF averaged over its prior: the ln evidence that a scan maps.

    `source` is as for `hpcfem.fit`. The parameters are its ranges, as plain numbers in the model's units. `names` gives
    their order, and `bounds` has a row of (min, max) for each. It can be pickled, so a pool of processes can call it.
    """

    def __init__(self, source: FitSource) -> None:
        self._input = read_input(source)
        self._parameters = self._fit.parameters
        if not self._parameters:
            raise InputError('the fit has no free parameter. Give one a range, as in mass = {"min": 1, "max": 10}.')
        self.names = tuple(each.name for each in self._parameters)
        self.bounds = np.array([(each.low, each.high) for each in self._parameters])
        cautions = list(self._fit.cautions)
        if self._fit.settings.rank_by != "evidence":
            cautions.append(no_effect("scan.rank_by", "a likelihood, which is always the evidence"))
        for caution in cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=2)

    @functools.cached_property
    def _fit(self) -> Fit:
        return _kept_fit(self._input)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_fit"}

    def __repr__(self) -> str:
        ranges = ", ".join(f"{each.name} from {each.low:g} to {each.high:g}" for each in self._parameters)
        return f"<hpcfem likelihood of {ranges}>"

    def _numbers(self, values: Values) -> list[float]:
        demand = f"give one plain number for each of {', '.join(self.names)}"
        if isinstance(values, Mapping):
            if set(values) != set(self.names):
                raise InputError(f"{demand}, but the names are {', '.join(map(str, values))}.")
            values = [values[name] for name in self.names]
        entries = values if isinstance(values, list | tuple) else [values]
        if any(map(is_quantity, entries)):
            raise InputError(f"{demand}, in the model's units, and not a quantity.")
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
        if numbers.shape != (len(self.names),):
            raise InputError(f"{demand}, but the shape is {numbers.shape}.")
        return numbers.tolist()

    def __call__(self, values: Values) -> float:
        """It is -∞ outside `bounds`, and for a model that cannot be built."""
        named = dict(zip(self.names, self._numbers(values), strict=True))
        with blas_threads(1):
            return self._fit.log_evidence(named)

    def log_prior(self, values: Values) -> float:
        """ln of the density, in the values, of the prior that a scan uses. It is normalised over `bounds`."""
        return sum(map(_log_prior, self._parameters, self._numbers(values)))

    def log_probability(self, values: Values) -> float:
        """ln likelihood + ln prior, as emcee takes it."""
        return self.log_prior(values) + self(values)

    def prior_transform(self, shares: ArrayLike) -> Floats:
        """The values at a point of the unit cube, as dynesty takes them."""
        numbers = self._numbers(shares)
        if not all(0 <= share <= 1 for share in numbers):
            raise InputError(f"prior_transform takes numbers from 0 to 1, but was given {numbers}.")
        values = [each.at(share) for each, share in zip(self._parameters, numbers, strict=True)]
        return np.clip(values, *self.bounds.T)  # Rounding can carry an end of the cube past its bound.

"""Values in annuli, with Gaussian errors that may be larger on one side."""

from dataclasses import dataclass

import numpy as np

from hpcfem.equilibrium.summary import Panel
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.annuli import Annuli
from hpcfem.solvers.laplace import LogLikelihood, gaussian


@dataclass(frozen=True)
class Binned:
    """`error_up` applies where a model lies above the value, and `error_down` where it lies below."""

    annuli: Annuli
    values: Floats
    error_up: Floats
    error_down: Floats

    def _errors(self, model: Floats) -> Floats:
        return np.where(model > self.values, self.error_up, self.error_down)

    def misfits(self, model: Floats) -> Floats:
        """In units of the errors."""
        return (model - self.values) / self._errors(model)

    def log_likelihood(self, model: Floats, slopes: Floats) -> LogLikelihood:
        """-χ²/2, where slopes[i, k] = ∂ model[i] / ∂θ_k."""
        return gaussian(self.misfits(model), slopes / self._errors(model)[:, None])

    def panel(self, quantity: str, model: Floats) -> Panel:
        misfits = self.misfits(model)
        return Panel(
            quantity=quantity,
            chi_squared=float(misfits @ misfits),
            R=self.annuli.middles.tolist(),
            data=self.values.tolist(),
            errors=[self.error_up.tolist(), self.error_down.tolist()],
            model=model.tolist(),
        )

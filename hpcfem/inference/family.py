"""What a scan asks of the DFs that it tries. Each family of them is one folder, and one line in `families`."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Protocol

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.summary import Summary
from hpcfem.inference.dataset import Dataset
from hpcfem.request.problem import Problem


class Trial(Protocol):
    """The DFs of one potential, fitted to the data."""

    @property
    def log_evidence(self) -> float:
        """ln of the likelihood, averaged over the prior on the DFs."""

    @property
    def converged(self) -> bool: ...

    @property
    def chi_squared(self) -> float:
        """-2 ln L of the best DF, which is χ² for binned data."""

    @property
    def effective_parameters(self) -> float:
        """m = Σ ∂(fit_i)/∂(datum_i): how many numbers the DF took from the data."""

    def components(self, job: Job) -> dict[str, Component]:
        """Each tracer's best DF, with its measured errors. The trial's speed must be 1."""

    def findings(self, others: Iterable["Trial"]) -> Summary:
        """The data beside the best DF, and its own cautions. The trial's speed must be 1.

        `others` are equally likely trials from the posterior. Each is computed only if it is taken.
        """


class Library(Protocol):
    """All that is costly to find of one potential. It serves every potential of the same shape."""

    def trial(self, speed: float) -> Trial:
        """With every mass multiplied by speed². The result does not depend on which trials came before."""

    def likely_speed(self) -> tuple[float, float] | None:
        """The speed of the greatest evidence and the error of its logarithm, if they are known without any trial."""
        return None

    def refined(self) -> "Library":
        """The one from which the best model is made. It may take a few times as long."""
        return self


class Family(Protocol):
    # Whether a library takes seconds, so that a scan must make do with a few dozen.
    is_costly: ClassVar[bool]
    # The keys that cannot be ranges, because the data were read with their values.
    fixed_keys: ClassVar[tuple[str, ...]] = ()
    # Those on which this rank may build a library.
    threads: int = 1

    def __init__(self, data: Sequence[Dataset]) -> None: ...

    @classmethod
    def suits(cls, data: Sequence[Dataset]) -> bool: ...

    def check(self, problem: Problem) -> list[str]:
        """Refuses a model that it cannot fit. Returns the dotted keys of the settings that it reads.

        It is called once, before any library, with the same model on every rank.
        """

    def library(self, problem: Problem) -> Library: ...

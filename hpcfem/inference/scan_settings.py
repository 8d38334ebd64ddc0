"""The keys of [scan], and their defaults."""

from typing import Annotated, Literal

from pydantic import Field

from hpcfem.request.sections import Count, Section

# Batches are multiples of this, which two or four ranks share evenly.
_BATCH_UNIT = 4


class ScanSettings(Section):
    """docs/scans.md explains the keys. `dimensions` is the number of coordinates in which libraries differ."""

    grid: Annotated[Count, Field(ge=2, le=1000)] | None = None
    rank_by: Literal["evidence", "chi_squared"] = "evidence"
    batch: Annotated[Count, Field(le=256)] | None = None
    rounds: Annotated[Count, Field(le=100)] | None = None

    def batch_size(self, dimensions: int) -> int:
        return self.batch or _BATCH_UNIT * (1 + dimensions // 3)

    def first_batch_size(self, dimensions: int) -> int:
        """Enough to fix a quadratic, in whole batches."""
        coefficients = (dimensions + 1) * (dimensions + 2) // 2
        batch = self.batch_size(dimensions)
        return batch * (1 + coefficients // batch)

    def most_rounds(self, dimensions: int) -> int:
        """After the first. By default they hold at least this many models, however small the batches."""
        models = 24 + 24 * dimensions + 8 * dimensions**2
        return self.rounds or max(8, models // self.batch_size(dimensions))

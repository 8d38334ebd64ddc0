"""The calls to HiGHS and PIQP, on problems that are already scaled. A worker process imports this, so it is light."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.worker import in_worker

# With fewer non-zeros than these a solve takes about a second, and is not worth the start of a worker.
_LARGE_FOR_HIGHS = 150_000
_LARGE_FOR_PIQP = 600_000
# HiGHS's dual simplex comes first. Its interior-point method is tried if that ends with no verdict.
_HIGHS_METHODS = ("highs-ds", "highs-ipm")
# By how much HiGHS may miss a row.
_HIGHS_TOLERANCE = 1e-9
# When PIQP stops.
_PIQP_ABSOLUTE_TOLERANCE = 1e-10
_PIQP_RELATIVE_TOLERANCE = 1e-12
_PIQP_STEPS = 500
# The statuses of scipy.optimize.linprog.
_SOLVED = 0
_INFEASIBLE = 2
_UNBOUNDED = 3


class NoSolutionError(Exception):
    """The constraints cannot be met, or the solver could not meet them."""


class UnboundedError(Exception):
    """The objective has no minimum."""


class Constraints(NamedTuple):
    """equalities · x = targets, lower ≤ inequalities · x ≤ upper, and x ≥ 0."""

    equalities: sparse.csr_array
    targets: Floats
    inequalities: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, matrix: Floats, lower: Floats, upper: Floats) -> "Constraints":
        """Those of lower ≤ matrix · x ≤ upper."""
        is_equality = lower == upper
        is_inequality = ~is_equality & (np.isfinite(lower) | np.isfinite(upper))
        equalities = sparse.csr_array(matrix[is_equality])
        inequalities = sparse.csr_array(matrix[is_inequality])
        return cls(equalities, lower[is_equality], inequalities, lower[is_inequality], upper[is_inequality])

    @property
    def entries(self) -> int:
        return self.equalities.nnz + self.inequalities.nnz


class Minimum(NamedTuple):
    x: Floats
    steps: int


def _highs(constraints: Constraints, costs: Floats) -> Minimum:
    from scipy.optimize import linprog

    has_upper = np.flatnonzero(np.isfinite(constraints.upper))
    has_lower = np.flatnonzero(np.isfinite(constraints.lower))
    inequalities = sparse.vstack((constraints.inequalities[has_upper], -constraints.inequalities[has_lower]))
    for method in _HIGHS_METHODS:
        result = linprog(
            costs,
            A_ub=inequalities,
            b_ub=np.append(constraints.upper[has_upper], -constraints.lower[has_lower]),
            A_eq=constraints.equalities,
            b_eq=constraints.targets,
            method=method,
            options={"primal_feasibility_tolerance": _HIGHS_TOLERANCE, "presolve": False},
        )
        if result.status == _SOLVED:
            return Minimum(result.x, result.nit)
        if result.status == _UNBOUNDED:
            raise UnboundedError
        if result.status == _INFEASIBLE:
            break
    raise NoSolutionError(result.message)


def _piqp(constraints: Constraints, costs: Floats, hessian: sparse.csr_array) -> Minimum:
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = _PIQP_ABSOLUTE_TOLERANCE
    solver.settings.eps_rel = _PIQP_RELATIVE_TOLERANCE
    solver.settings.max_iter = _PIQP_STEPS
    # PIQP minimises xᵀ P x / 2 + c·x subject to A x = b, h_l ≤ G x ≤ h_u and x_l ≤ x ≤ x_u.
    solver.setup(
        P=sparse.csc_matrix(hessian),
        c=costs,
        A=sparse.csc_matrix(constraints.equalities),
        b=constraints.targets,
        G=sparse.csc_matrix(constraints.inequalities),
        h_l=constraints.lower,
        h_u=constraints.upper,
        x_l=np.zeros(len(costs)),
        x_u=None,
    )
    status = solver.solve()
    if status == piqp.PIQP_DUAL_INFEASIBLE:
        raise UnboundedError
    if status != piqp.PIQP_SOLVED:
        raise NoSolutionError(f"PIQP ended with {status.name}")
    return Minimum(np.array(solver.result.x), solver.result.info.iter)


def by_highs(constraints: Constraints, costs: Floats) -> Minimum:
    """Minimise costs·x, or raise NoSolutionError or UnboundedError."""
    call = functools.partial(_highs, constraints, costs)
    return in_worker(call) if constraints.entries > _LARGE_FOR_HIGHS else call()


def by_piqp(constraints: Constraints, costs: Floats, hessian: sparse.csr_array) -> Minimum:
    """Minimise costs·x + xᵀ hessian x / 2, or raise NoSolutionError or UnboundedError."""
    call = functools.partial(_piqp, constraints, costs, hessian)
    return in_worker(call) if constraints.entries + hessian.nnz > _LARGE_FOR_PIQP else call()

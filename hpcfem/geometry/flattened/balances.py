"""Conditions on the moments of a flattened or triaxial model. Arrays hold values at the cells' quadrature points."""

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import Rows, scale_rows
from hpcfem.elements.splines import spline_space
from hpcfem.geometry.flattened.cells import Cells, moment_axes
from hpcfem.numerics.arrays import Floats


def _radii(cells: Cells) -> Floats:
    return np.linalg.norm(cells.centres, axis=1)


def density_rows(cells: Cells, density: Floats) -> Rows:
    operator = scale_rows(cells.select("density"), 1 / cells.integrate(density))
    return Rows("density", _radii(cells), operator, np.ones(cells.space.size))


def element_rows(cells: Cells, density: Floats) -> Rows:
    """The mass in each element, for an orbit library."""
    picks = sparse.eye_array(cells.space.size * len(cells.moments), format="csr")[cells.element_columns("inside")]
    return Rows(
        "density", _radii(cells.plain), scale_rows(picks, 1 / cells.element_integrals(density)), np.ones(picks.shape[0])
    )


def shell_sums(cells: Cells) -> sparse.csr_array:
    """Adds up the test functions of each layer of cells."""
    layers = cells.space.shape[0]
    return sparse.kron(sparse.eye_array(layers), np.ones((1, cells.space.size // layers)), format="csr")


def stress_ratio_rows(name: str, cells: Cells, pressure: Floats, shares: dict[str, float], ratio: Floats) -> Rows:
    """Σ share × stress = ratio × radial stress, summed over each layer. `ratio` has a value for each layer.

    The dispersions must be equal on the focal curves and at the centre, so no ratio can hold at every point.
    """
    sums = shell_sums(cells)
    across = sum(share * cells.select(moment) for moment, share in shares.items())
    operator = sums @ across - scale_rows(sums @ cells.select("radial"), ratio)
    return Rows(
        name, layer_radii(cells), scale_rows(operator, 1 / (sums @ cells.integrate(pressure))), np.zeros(len(ratio))
    )


def layer_radii(cells: Cells) -> Floats:
    return _radii(cells).reshape(cells.space.shape[0], -1).mean(axis=1)


def streaming_rows(cells: Cells, flow: Floats, typical_flow: Floats) -> Rows:
    """∫ test × ρ⟨v_φ⟩, with a lever arm if the matrix has one. Residuals are in units of the typical flow."""
    arms = cells.quadrature.flow_arms
    scales = 1 / cells.integrate(typical_flow * arms)
    return Rows(
        "streaming",
        _radii(cells),
        scale_rows(cells.select("flow_azimuthal"), scales),
        cells.integrate(flow * arms) * scales,
    )


def _weighting(cells: Cells) -> tuple[Floats, sparse.csr_array, list[sparse.csr_array]]:
    """Continuous functions that vanish at the mesh's outer end: their radii, values, and slopes along each
    coordinate.
    """
    axes = tuple(spline_space(axis.edges, max(axis.degree, int(axis.size > 1))) for axis in cells.space.axes)
    kept = (axes[0].size - 1) * axes[1].size * axes[2].size
    centres = cells.coordinates.points(*np.meshgrid(*(axis.centres for axis in axes), indexing="ij")).reshape(-1, 3)
    values, *slopes = (cells.design(axes, k)[:, :kept] for k in range(-1, 3))
    return np.linalg.norm(centres[:kept], axis=1), values, slopes


def _divergence(cells: Cells, moment: str, values: Floats, vectors: Floats) -> Floats:
    """∫ (weighting × value + ∇weighting · vector) × the projection of a moment, as rows on the matrix's columns."""
    quadrature, (_, weighting, slopes) = cells.quadrature, _weighting(cells)
    along = np.einsum("nkj,nj->kn", quadrature.gradients, vectors)
    total = scale_rows(weighting, values * quadrature.volumes)
    total += sum(scale_rows(slope, part * quadrature.volumes) for slope, part in zip(slopes, along, strict=True))
    return cells.project((cells.tests.T @ total).toarray()).T @ cells.select(moment)


def jeans_rows(cells: Cells, density: Floats, variance: Floats, gravity: Floats) -> Rows:
    """The Jeans equations for the projected stresses, as local virial theorems: ∫ τ : ∇(g x_i) = ∫ g ρ x_i ∂_iΦ.

    Directions that the mesh does not tell apart are summed. Residuals are in units of ∫ g ρ (x·∇Φ + 3σ²).
    """
    (points, volumes, _, frames, _), (radii, weighting, _) = cells.quadrature, _weighting(cells)
    directions = {1: [[1, 1, 0], [0, 0, 1]], 2: [[1, 0, 0], [0, 1, 1]]}
    merged = next((directions[k] for k in directions if cells.space.shape[k] == 1), np.eye(3))
    operators, targets = [], []
    scales = 1 / (weighting.T @ (volumes * density * ((points * gravity).sum(axis=1) + 3 * variance)))
    for chosen in np.array(merged):
        stresses = 0.0
        for moment in (moment for moment in cells.moments if len(moment_axes(moment)) == 2):
            i, j = moment_axes(moment)
            tensors = frames[:, i, :, None] * frames[:, j, None]
            tensors = tensors if i == j else tensors + tensors.transpose(0, 2, 1)
            traces, pushes = np.einsum("nkk,k->n", tensors, chosen), np.einsum("nkl,nl->nk", tensors, points * chosen)
            stresses = stresses + _divergence(cells, moment, traces, pushes)  # type: ignore[assignment]
        operators.append(scale_rows(np.asarray(stresses), scales))
        targets.append(scales * (weighting.T @ (volumes * density * (points * gravity @ chosen))))
    return Rows(
        "jeans", np.tile(radii, len(operators)), sparse.vstack(operators, format="csr"), np.concatenate(targets)
    )


def continuity_rows(cells: Cells, typical_flow: Floats) -> Rows:
    """∫ ρu · ∇(g x y) = 0 for the projected flow about z. An axisymmetric flow meets this by its symmetry."""
    (points, volumes, _, frames, arms), (radii, weighting, _) = cells.quadrature, _weighting(cells)
    x, y, operator = points[:, 0], points[:, 1], 0.0
    for moment in (moment for moment in cells.moments if len(moment_axes(moment)) == 1):
        along = frames[:, moment_axes(moment)[0]] / arms[:, None]
        operator = operator + _divergence(cells, moment, along[:, 0] * y + along[:, 1] * x, along * (x * y)[:, None])  # type: ignore[assignment]
    scales = weighting.T @ (volumes * typical_flow * np.hypot(x, y))
    return Rows("continuity", radii, scale_rows(np.asarray(operator), 1 / scales), np.zeros(len(radii)))

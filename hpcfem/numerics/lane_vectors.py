"""Cartesian vectors whose components are lanes: one position, velocity or acceleration for each of eight orbits."""

from typing import NamedTuple

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lanes import WIDTH, Lanes, in_lanes, load, store, transposed, where_positive

# The doubles that a vector takes in a flat array.
VECTOR_SIZE = 3 * WIDTH


class Vector(NamedTuple):
    x: Lanes
    y: Lanes
    z: Lanes


@helper
def zero_vector() -> Vector:
    return Vector(in_lanes(0.0), in_lanes(0.0), in_lanes(0.0))


@helper
def load_vector(values: Floats, at: int) -> Vector:
    return Vector(load(values, at), load(values, at + WIDTH), load(values, at + 2 * WIDTH))


@helper
def store_vector(values: Floats, at: int, vector: Vector) -> None:
    store(values, at, vector.x)
    store(values, at + WIDTH, vector.y)
    store(values, at + 2 * WIDTH, vector.z)


@helper
def load_block(values: Floats, at: int) -> tuple[Lanes, ...]:
    """Eight rows of lanes."""
    return (
        load(values, at),
        load(values, at + WIDTH),
        load(values, at + 2 * WIDTH),
        load(values, at + 3 * WIDTH),
        load(values, at + 4 * WIDTH),
        load(values, at + 5 * WIDTH),
        load(values, at + 6 * WIDTH),
        load(values, at + 7 * WIDTH),
    )


@helper
def store_transposed(values: Floats, source: int, at: int, stride: int) -> None:
    """Write each column of the eight rows at `source` as a row. Those start `stride` apart."""
    first, second, third, fourth, fifth, sixth, seventh, eighth = transposed(load_block(values, source))
    store(values, at, first)
    store(values, at + stride, second)
    store(values, at + 2 * stride, third)
    store(values, at + 3 * stride, fourth)
    store(values, at + 4 * stride, fifth)
    store(values, at + 5 * stride, sixth)
    store(values, at + 6 * stride, seventh)
    store(values, at + 7 * stride, eighth)


@helper
def plus(vector: Vector, factor: Lanes | float, other: Vector) -> Vector:
    """vector + factor × other."""
    return Vector(vector.x + factor * other.x, vector.y + factor * other.y, vector.z + factor * other.z)


@helper
def norm_squared(vector: Vector) -> Lanes:
    return vector.x * vector.x + vector.y * vector.y + vector.z * vector.z


@helper
def vector_where_positive(test: Lanes, chosen: Vector, otherwise: Vector) -> Vector:
    """`chosen` in the lanes where `test` is above zero, and `otherwise` in the rest."""
    return Vector(
        where_positive(test, chosen.x, otherwise.x),
        where_positive(test, chosen.y, otherwise.y),
        where_positive(test, chosen.z, otherwise.z),
    )

"""The numerical settings: the sections of a model file that do not describe the stellar system."""

from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import Field, StrictBool, StrictInt

from hpcfem.errors import InputError, suggest

# Below this tolerance quintic elements get there sooner than cubic ones.
_TIGHT = 5e-6
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Count = Annotated[StrictInt, Field(ge=1, le=10**7)]
Nodes = Annotated[StrictInt, Field(ge=1, le=64)]


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("should be [inner, outer] with inner below outer")
    return pair


Interval = Annotated[tuple[Positive, Positive], pydantic.AfterValidator(_ascending)]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Solver(Section):
    method: Literal["smooth", "nodal", "schwarzschild"] = "smooth"
    tolerance: Annotated[Positive, Field(ge=1e-12, lt=1)] = 1e-4
    nearest: StrictBool = False
    integrate_orbits: StrictBool = False
    distributed: StrictBool | None = None


class Mesh(Section):
    shells: Count | None = None
    actions: tuple[Count, Count] | None = None
    orbits: Annotated[Count, Field(ge=256)] | None = None
    radii: Interval | None = None
    semi_major_axes: Interval | None = None
    degree: Annotated[StrictInt, Field(ge=1, le=5)] | None = None

    @property
    def is_fixed(self) -> bool:
        return self.shells is not None or self.actions is not None


class Quadrature(Section):
    orbit_nodes: Nodes | None = None
    radial_nodes: Nodes | None = None
    periods: Annotated[Positive, Field(le=1e5)] = 100.0
    cells_per_shell: Annotated[float, Field(ge=0, le=100, strict=True)] = 1.0


class Objective(Section):
    """Each is a number, a formula in a and e, a file, or in Python a function or an array."""

    linear: Any = None
    quadratic: Any = None


class Jeans(Section):
    form: Literal["differential", "integral"] = "differential"
    tolerance: Any = 1e-4
    one_sided: StrictBool = False
    outer_pressure: StrictBool = False
    continuity: StrictBool = True


class Settings(Section):
    solver: Solver = Field(default_factory=Solver)
    mesh: Mesh = Field(default_factory=Mesh)
    quadrature: Quadrature = Field(default_factory=Quadrature)
    objective: Objective | None = None
    jeans: Jeans | None = None

    def with_default_tolerance(self, tolerance: float) -> "Settings":
        if "tolerance" in self.solver.model_fields_set:
            return self
        return self.model_copy(update={"solver": self.solver.model_copy(update={"tolerance": tolerance})})

    @property
    def degree(self) -> int:
        if self.mesh.degree or self.solver.method != "smooth":
            return self.mesh.degree or 1
        return 5 if self.solver.tolerance < _TIGHT and not self.mesh.is_fixed else 3

    @property
    def element_degree(self) -> int:
        return 0 if self.solver.method == "schwarzschild" else self.degree

    @property
    def orbit_nodes(self) -> int:
        return self.quadrature.orbit_nodes or max(4, self.degree + 1)

    @property
    def radial_nodes(self) -> int:
        return self.quadrature.radial_nodes or max(4, self.degree + 1)

    @pydantic.model_validator(mode="after")
    def _suit_the_method(self) -> "Settings":
        given = {"objective": self.objective, "mesh.semi_major_axes": self.mesh.semi_major_axes}
        unused = [name for name, value in given.items() if value is not None]
        if self.solver.method == "smooth" and unused:
            raise InputError(
                f'{unused[0]} has no meaning for a smooth model. Remove it, or set solver.method = "nodal".'
            )
        if self.solver.method == "schwarzschild" and self.mesh.degree is not None:
            raise InputError("mesh.degree has no meaning for Schwarzschild's method. Remove it.")
        return self


S = TypeVar("S", bound=Section)


def _keys_at(section: Any, path: tuple[int | str, ...]) -> list[str]:
    for key in path:
        if isinstance(key, str):
            annotation = section.model_fields[key].annotation
            options = (annotation, *getattr(annotation, "__args__", ()))
            section = next(option for option in options if hasattr(option, "model_fields"))
    return list(section.model_fields)


def validated(section: type[S], values: Any, prefix: str = "") -> S:
    """The section, or one message about its first fault."""
    try:
        return section.model_validate(_plain(values))
    except pydantic.ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        raise cause
    path = fault["loc"]
    key = ".".join(filter(None, (prefix, *(part for part in path if isinstance(part, str)))))
    if fault["type"] == "extra_forbidden":
        raise InputError(f"unknown key '{key}'. {suggest(str(path[-1]), _keys_at(section, path[:-1]))}")
    if fault["type"] == "missing" and isinstance(path[-1], str):
        raise InputError(f"{key} is missing. Add it.")
    demand = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if fault["type"] in ("missing", "tuple_type", "too_long"):
        demand = "should be a list of two numbers"
    elif fault["type"] == "model_type":
        demand = "should be a section of keys and values"
    raise InputError(f"{key} {demand}, but it is {fault['input']!r}.")


def _plain(value: Any) -> Any:
    """NumPy's scalars as Python's, which strict fields accept."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if type(value).__module__ == "numpy" and value.ndim == 0 else value

"""The numerical settings: the sections of a model file that do not describe the stellar system."""

from collections.abc import Collection
from typing import Annotated, Literal

import pydantic
from pydantic import Field, StrictBool, StrictInt

from hpcfem.errors import InputError
from hpcfem.request.sections import Count, Interval, Positive, Section

Method = Literal["smooth", "nodal", "schwarzschild"]
Degree = Annotated[StrictInt, Field(ge=1, le=5)]
NodeCount = Annotated[StrictInt, Field(ge=1, le=64)]

# Below this tolerance quintic elements get there sooner than cubic ones.
_QUINTIC_TOLERANCE = 5e-6
_FEWEST_NODES = 4


class SolverSection(Section):
    method: Method = "smooth"
    tolerance: Annotated[Positive, Field(ge=1e-12, lt=1)] = 1e-4
    nearest: StrictBool = False
    integrate_orbits: StrictBool = False
    distributed: StrictBool | None = None


class MeshSection(Section):
    shells: Count | None = None
    actions: tuple[Count, Count] | None = None
    orbits: Annotated[Count, Field(ge=256)] | None = None
    radii: Interval | None = None
    semi_major_axes: Interval | None = None
    degree: Degree | None = None

    @property
    def is_fixed(self) -> bool:
        return self.shells is not None or self.actions is not None


class QuadratureSection(Section):
    orbit_nodes: NodeCount | None = None
    radial_nodes: NodeCount | None = None
    periods: Annotated[Positive, Field(le=1e5)] = 100.0
    cells_per_shell: Annotated[float, Field(ge=0, le=100, strict=True)] = 1.0


class ObjectiveSection(Section):
    """Each is a number, a formula in a and e, a file, or in Python a function or an array."""

    linear: object = None
    quadratic: object = None


class JeansSection(Section):
    form: Literal["differential", "integral"] = "differential"
    tolerance: object = 1e-4
    one_sided: StrictBool = False
    outer_pressure: StrictBool = False
    continuity: StrictBool = True


class Settings(Section):
    solver: SolverSection = Field(default_factory=SolverSection)
    mesh: MeshSection = Field(default_factory=MeshSection)
    quadrature: QuadratureSection = Field(default_factory=QuadratureSection)
    objective: ObjectiveSection | None = None
    jeans: JeansSection | None = None

    def given_keys(self) -> list[str]:
        """The dotted keys that the user set to a value."""
        sections: dict[str, Section | None] = {name: getattr(self, name) for name in Settings.model_fields}
        return [
            f"{name}.{key}"
            for name, section in sections.items()
            if section is not None
            for key in sorted(section.model_fields_set)
            if getattr(section, key) is not None
        ]

    def keeping(self, keys: Collection[str]) -> "Settings":
        """With every other dotted key back at its default."""
        sections = {}
        for name in Settings.model_fields:
            section: Section | None = getattr(self, name)
            if section is not None:
                kept = {key: getattr(section, key) for key in section.model_fields_set if f"{name}.{key}" in keys}
                sections[name] = section.model_construct(set(kept), **kept)
        return self.model_copy(update=sections)

    def with_default(self, name: str, key: str, value: float) -> "Settings":
        """With this value for a key of a section, unless the user gave one."""
        section: Section = getattr(self, name)
        if key in section.model_fields_set:
            return self
        return self.model_copy(update={name: section.model_copy(update={key: value})})

    def with_default_tolerance(self, tolerance: float) -> "Settings":
        return self.with_default("solver", "tolerance", tolerance)

    @property
    def is_smooth(self) -> bool:
        """Whether the tolerance bounds the DF's errors. The paper's methods promise only to meet their rows."""
        return self.solver.method == "smooth"

    @property
    def is_schwarzschild(self) -> bool:
        """Whether the DF is a sum of single orbits."""
        return self.solver.method == "schwarzschild"

    @property
    def may_refine(self) -> bool:
        return self.is_smooth and not self.mesh.is_fixed

    @property
    def degree(self) -> int:
        if self.mesh.degree is not None:
            return self.mesh.degree
        if not self.is_smooth:
            return 1
        return 5 if self.solver.tolerance < _QUINTIC_TOLERANCE and self.may_refine else 3

    @property
    def element_degree(self) -> int:
        return 0 if self.is_schwarzschild else self.degree

    @property
    def orbit_nodes(self) -> int:
        return self.quadrature.orbit_nodes or max(_FEWEST_NODES, self.degree + 1)

    @property
    def radial_nodes(self) -> int:
        return self.quadrature.radial_nodes or max(_FEWEST_NODES, self.degree + 1)

    @pydantic.model_validator(mode="after")
    def _suit_the_method(self) -> "Settings":
        for name, value in (("objective", self.objective), ("mesh.semi_major_axes", self.mesh.semi_major_axes)):
            if self.is_smooth and value is not None:
                raise InputError(
                    f'{name} has no meaning for a smooth model. Remove it, or set solver.method = "nodal".'
                )
        if self.is_schwarzschild and self.mesh.degree is not None:
            raise InputError("mesh.degree has no meaning for Schwarzschild's method. Remove it.")
        return self

"""What every source of gravity shares: checked parameters, which may be astropy quantities."""

import dataclasses
import math
import numbers
from typing import TYPE_CHECKING, ClassVar, Self

from hpcfem.density.forms import ClosedForm, StaeckelForm
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.units import Quantity, Units, is_quantity

if TYPE_CHECKING:
    from hpcfem.density.body import Body

# Every class that model files can name, by that name.
PROFILES: dict[str, type["Source"]] = {}
# The limit on a dimensional parameter. The Universe has 1e56 g, and a volume of 1e210 still leaves room in a double.
_MOST_EXTREME = 1e70
# The keys that say how much matter there is, and may be negative.
_AMOUNTS = ("mass", "density_scale", "surface_density")


def require(name: str, value: object, low: float = 0.0, high: float = math.inf, *, closed: bool = False) -> None:
    """Refuse anything but a number with low < value < high; `closed` admits `low` too."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed and number == low):
            return
    limits = []
    if low > -math.inf:
        limits.append(f"at least {low:g}" if closed else f"above {low:g}")
    if high < math.inf:
        limits.append(f"below {high:g}")
    wanted = f"a finite number {' and '.join(limits)}".rstrip()
    raise InputError(f"{name} must be {wanted}, but it is {value!r}.")


def require_amount(name: str, value: object) -> None:
    """Refuse a mass or a density that is no number, or is 0. A negative one takes matter from other sources."""
    is_negative = isinstance(value, numbers.Real) and -math.inf < float(value) < 0
    if not is_negative:
        require(name, value)


def require_moderate(name: str, value: object) -> None:
    """Refuse a size whose powers would leave the range of a double. Any other fault is left for `require`."""
    size = abs(value) if isinstance(value, float | int) else 0
    if 0 < size < math.inf and not 1 / _MOST_EXTREME <= size <= _MOST_EXTREME:
        raise InputError(
            f"{name} is outside the limits of {1 / _MOST_EXTREME:g} to {_MOST_EXTREME:g}. Check it and its unit."
        )


@dataclasses.dataclass(frozen=True)
class Source:
    """Anything that attracts. `class Plummer(Profile, name="plummer")` gives a subclass its name in model files.

    hpcfem.potential takes the best that a source offers: a closed form, a rotation curve, Φ itself, or its matter.
    A parameter given as a quantity is held in kpc and Msun until `in_units` is called.
    """

    # The kind of quantity that a parameter is, by its name. It may carry a unit. Any other is a pure number.
    kinds: ClassVar[dict[str, str]] = {
        "mass": "mass",
        "density_scale": "density",
        "scale_radius": "length",
        "cutoff_radius": "length",
        "core_radius": "length",
        "scale_height": "length",
        "hole_radius": "length",
        "surface_density": "surface density",
        "distance": "length",
        "a": "length",
        "b": "length",
        "c": "length",
        "speed": "velocity",
        "inclination": "angle",
        "azimuth": "angle",
        "image_angle": "angle",
        "mass_to_light": "mass-to-light ratio",
    }

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        if name is None:
            return
        if name != name.strip().lower():
            raise InputError(f"model files cannot find a profile named '{name}'. Use lower case, without blanks.")
        # A class may replace itself, as when a notebook's cell runs again.
        holder = PROFILES.get(name, cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InputError(f"the name '{name}' belongs to {holder.__module__}.{holder.__qualname__}. Choose another.")
        PROFILES[name] = cls

    def __post_init__(self) -> None:
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        quantities = {name: value for name, value in given.items() if is_quantity(value)}
        object.__setattr__(self, "_given_quantities", quantities)
        for name, value in self._converted(Units()).items():
            object.__setattr__(self, name, value)
        for name in given:
            if name in self.kinds:
                require_moderate(name, getattr(self, name))

    @property
    def _quantities(self) -> dict[str, Quantity]:
        """The parameters that came with units, as they came. They are no field, so that `replace` starts afresh."""
        return vars(self)["_given_quantities"]

    @property
    def has_quantities(self) -> bool:
        return bool(self._quantities)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about how the input was read."""
        return ()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Changes made to the input that were not asked for, and keys that have no effect."""
        return ()

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.SPHERICAL

    @property
    def matter(self) -> "Body | None":
        """The extended density that this source is, if it is one."""
        return None

    @property
    def central_mass(self) -> float:
        """Its mass, if all of it lies at the origin, so that one particle can stand for it."""
        return 0.0

    @property
    def pattern_speed(self) -> float:
        """That at which it turns by itself, as another package's bar may."""
        return 0.0

    @property
    def negative_key(self) -> str | None:
        """The key whose value makes this a term of negative mass, if it is one."""
        return next((key for key in _AMOUNTS if (getattr(self, key, None) or 0) < 0), None)

    def density_function(self, gravity: float) -> Function | None:
        """ρ at points away from the origin, if it is known. `gravity` is G."""
        return None if self.matter is None else self.matter.density_at

    def closed_form(self) -> ClosedForm | None:
        """Φ as a formula that kernels know, if it is one."""
        return None

    def staeckel_form(self) -> StaeckelForm | None:
        """Φ as a potential that separates in ellipsoidal coordinates, if it does."""
        return None

    def rotation_curve(self, gravity: float, size: float) -> Function | None:
        """v_circ² against R in the plane z = 0. `gravity` is G, and `size` is that of the tracers."""
        return None

    def potential_function(self) -> Function | None:
        """Φ at points, for a source that is known only by that."""
        return None

    def gradient_function(self) -> Function | None:
        """∇Φ at points, for a source that has its own forces beside its `potential_function` or rotation curve."""
        return None

    def simplified(self) -> "Source":
        """The same source as a class of more symmetry, if its axes are equal."""
        return self

    def beside(self, size: float) -> "Source":
        """The same source, told the size of the tracers if it has none of its own."""
        return self

    def in_rotating_figure(self) -> "Source":
        """The same source, told that the figure is given a pattern speed."""
        return self

    def check(self) -> None:
        """Raise any InputError that would otherwise come only on first use."""

    def in_units(self, units: Units | None) -> Self:
        """The same source, with its quantities as numbers in a model's units."""
        if units is None or not self.has_quantities:
            return self
        return dataclasses.replace(self, **self._converted(units))

    def _converted(self, units: Units) -> dict[str, float | Floats]:
        values = {}
        for name, quantity in self._quantities.items():
            with located(name):
                value = units.number(quantity, self.kinds.get(name, "number"))
            values[name] = float(value) if quantity.isscalar else value
        return values

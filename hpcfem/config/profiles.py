"""The profile that a [tracer] or [[potential]] section describes. Its keys are the fields of its class."""

import dataclasses
import difflib
from collections.abc import Sequence

import hpcfem.density.analytic  # Defines the commonest profiles.
import hpcfem.potential.sources  # noqa: F401  # Defines the profiles that are not densities.
from hpcfem.config.document import Document
from hpcfem.config.fields import field_values
from hpcfem.density.catalogue import profile_classes
from hpcfem.density.source import PROFILES, Source
from hpcfem.errors import InputError, suggest
from hpcfem.request.quantities import has_unit
from hpcfem.units import Units


def _profile_class(section: Document) -> type[Source]:
    name = str(section.get("profile")).strip().lower()
    # The rest are imported only for a name that is not yet known.
    classes = PROFILES if name in PROFILES else profile_classes()
    if "profile" not in section:
        for key in section:
            if difflib.get_close_matches(key.lower(), ["profile"]):
                raise InputError(f"unknown key '{key}'. Did you mean 'profile'?")
        raise InputError(f"profile is missing. Add one of: {', '.join(classes)}.")
    if name not in classes:
        raise InputError(f"unknown profile '{section['profile']}'. {suggest(name, classes)}")
    return classes[name]


def _is_required(field: dataclasses.Field[object]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def kind_of_key(section: Document, key: str) -> str:
    """The kind of quantity that a key of the section's profile is."""
    return _profile_class(section).kinds.get(key, "number")


def carries_units(section: Document) -> bool:
    """Whether a parameter of the profile has a unit, or an end of its range in a fit."""
    for key, value in section.items():
        ends = value.values() if isinstance(value, dict) else [value]
        if any(map(has_unit, ends)) and kind_of_key(section, key) != "number":
            return True
    return False


def read_profile(section: Document, other_keys: Sequence[str], units: Units | None) -> Source:
    """`other_keys` may stand in the section too, and are left for the caller."""
    kind = _profile_class(section)
    name = section["profile"]
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init and not field.name.startswith("_")}
    for key in section:
        if key not in ("profile", *fields, *other_keys):
            raise InputError(f"unknown key '{key}' for the {name} profile. {suggest(key, [*fields, *other_keys])}")
    for key, field in fields.items():
        if _is_required(field) and key not in section:
            raise InputError(f"the {name} profile needs the key '{key}'. Add it.")
    given = {key: value for key, value in section.items() if key in fields}
    return kind(**field_values(kind, given, kind.kinds, units))

"""Reading a model file."""

import dataclasses
import hashlib
import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcfem.density import analytic, flattened, gaussians, king, sersic, table  # noqa: F401
from hpcfem.density.source import PROFILES
from hpcfem.errors import InputError, located, suggest
from hpcfem.files.text import read_text
from hpcfem.potential import sources as _sources  # noqa: F401
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Section, validated
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer
from hpcfem.studies.ladder import Converge, Ladder
from hpcfem.units import Units

_TRACER_KEYS = tuple(field.name for field in dataclasses.fields(Tracer)[1:])
Document = dict[str, Any]


class _UnitNames(Section):
    length: str = "kpc"
    mass: str = "Msun"
    velocity: str = "km/s"


def _parse(path: Path, text: str) -> Document:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[min(number, len(lines)) - 1].strip()[:80]
        mend = 'Write key = value, with text in straight "quotes" and numbers as 0.5 or 1e6.'
        if "twice" in cause or "verwrite" in cause:
            mend = "Give each key once, and write [[tracer]] or [[potential]] for each of several."
        raise InputError(f"{path}, line {number}: {cause[0].lower()}{cause[1:]}, in: {line}\n{mend}") from None


def _anchor_files(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchor_files(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: str(folder / Path(item).expanduser())
        if key == "file" and isinstance(item, str)
        else _anchor_files(item, folder)
        for key, item in value.items()
    }


def _entry(entries: list[Any], key: str, place: str) -> Any:
    """One of several [[sections]], by its name or its number from 1."""
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, dict) and key in (str(number), entry.get("name")):
            return entry
    raise InputError(
        f"--set {place}: choose one of the {len(entries)} sections by its name or number, as in tracer.1.mass."
    )


def apply_override(document: Document, override: str) -> None:
    """Apply KEY=VALUE, where the key is dotted and the value is TOML or plain text."""
    dotted, equals, text = (part.strip() for part in override.partition("="))
    keys = dotted.split(".")
    if not (equals and text and all(keys)):
        raise InputError(f"--set {override} is not KEY=VALUE. Write it as in --set solver.tolerance=1e-6.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else text
    section: Any = document
    while len(keys) > 1:
        key = keys.pop(0)
        if not isinstance(section.setdefault(key, {}), dict | list):
            section[key] = {}
        section = section[key]
        if isinstance(section, list):
            chosen = len(section) > 1 or (len(keys) > 1 and section and keys[0] in ("1", section[0].get("name")))
            section = _entry(section, keys.pop(0) if chosen and len(keys) > 1 else "1" * (not chosen), dotted)
    section[keys[0]] = value


def sections_named(document: Document, name: str) -> list[tuple[str, Document]]:
    """Each [name] or [[name]] section, with the words that name it in a message."""
    sections = document.get(name, [])
    sections = sections if isinstance(sections, list) else [sections]
    if not all(isinstance(section, dict) for section in sections):
        raise InputError(f'{name} must be a section. Write [[{name}]] and, below it, profile = "hernquist".')
    return [(name if len(sections) == 1 else f"{name} {number}", each) for number, each in enumerate(sections, 1)]


def read_profile(section: Document, other_keys: Sequence[str]) -> Any:
    name = section.get("profile")
    if name is None:
        unknown = next((key for key in section if "'profile'" in suggest(key, ["profile", ""])), None)
        raise InputError(
            f"unknown key '{unknown}'. Did you mean 'profile'?"
            if unknown
            else f"profile is missing. Add one of: {', '.join(PROFILES)}."
        )
    if not isinstance(name, str) or name.strip().lower() not in PROFILES:
        raise InputError(f"unknown profile '{name}'. {suggest(str(name), PROFILES)}")
    kind = PROFILES[name.strip().lower()]
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init and not field.name.startswith("_")}
    for key in (key for key in section if key not in (*fields, "profile", *other_keys)):
        raise InputError(f"unknown key '{key}' for the {name} profile. {suggest(key, [*fields, *other_keys])}")
    for key in (key for key, field in fields.items() if field.default is dataclasses.MISSING and key not in section):
        raise InputError(f"the {name} profile needs the key '{key}'. Add it.")
    return kind(**{key: value for key, value in section.items() if key in fields})


def problem_from(document: Document, text: str) -> Problem:
    known = ["units", "tracer", "potential", "converge", *Settings.model_fields]
    for key in (key for key in document if key not in known):
        mend = suggest(key, known) if isinstance(document[key], dict | list) else "Move it below a [section] line."
        mend = "This is a fit file: use hpcfem fit." if key in ("data", "report", "scan") else mend
        raise InputError(f"unknown key '{key}'. {mend}")
    units = Units(**dict(validated(_UnitNames, document["units"], "units"))) if "units" in document else None
    settings = validated(Settings, {key: value for key, value in document.items() if key in Settings.model_fields})
    tracers, sources = [], []
    for place, section in sections_named(document, "tracer"):
        with located(place):
            options = {key: section[key] for key in _TRACER_KEYS if key in section}
            options.setdefault("name", place.replace(" ", ""))
            tracers.append(Tracer(read_profile(section, _TRACER_KEYS), **options))
    for place, section in sections_named(document, "potential"):
        with located(place):
            sources.append(source := read_profile(section, ("name",)))
            source.check()
    return Problem(tuple(tracers), tuple(sources), units, settings, text)


def read_document(path: Path, overrides: Sequence[str] = ()) -> tuple[Document, str]:
    """The file's keys after the overrides, with paths made relative to it, and the text to store with the result."""
    text = read_text(path)
    document = _parse(path, text)
    for override in overrides:
        apply_override(document, override)
    return _anchor_files(document, path.parent), text + "".join(f"\n# --set {line!r}" for line in overrides)


def input_files(path: Path, overrides: Sequence[str] = ()) -> list[Path]:
    """The model file, and every file that it names."""

    def named(value: Any) -> list[Path]:
        items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        return [file for key, item in items for file in ([Path(str(item))] if key == "file" else named(item))]

    return [path, *named(read_document(path, overrides)[0])]


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    document, text = read_document(path, overrides)
    with located(str(path)):
        return problem_from(document, text)


def document_key(document: Document, *ignored: str) -> str:
    """A digest of the keys, and of the contents of the files that they name."""

    def content(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: read_text(Path(item)) if key == "file" else content(item) for key, item in value.items()}
        return list(map(content, value)) if isinstance(value, list) else float(value) if type(value) is int else value

    kept = content({key: value for key, value in document.items() if key not in ignored})
    return hashlib.sha256(json.dumps(kept, sort_keys=True, default=str).encode()).hexdigest()


def read_ladder(path: Path, overrides: Sequence[str], folder: Path) -> Ladder:
    document, text = read_document(path, overrides)
    with located(str(path)):
        section = validated(Converge, document.get("converge", {}), "converge")
        return Ladder(problem_from(document, text), section, folder, document_key(document, "converge"))

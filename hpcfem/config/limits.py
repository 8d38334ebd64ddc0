"""How large and how deep a model file may be. Its text is measured before the parser sees it."""

import itertools
import re

from hpcfem.errors import InputError

LARGEST_BYTES = 2 * 2**20
MOST_LINES = 100_000
MOST_KEYS = 10_000
MOST_VALUES = 100_000
# Of nested brackets, on which the parser recurses, and of the parts of a dotted key, in which it is quadratic.
DEEPEST = 16
# No double needs more digits, and an integer of this many is still a finite double.
LONGEST_WORD = 300
LONGEST_TEXT = 4096
MOST_SECTIONS = {"tracer": 64, "potential": 256, "data": 256}
# Of a fit: the ranges that it scans, and the cells of its grid, which it holds in a list.
MOST_SCANNED = 10
MOST_GRID_CELLS = 2_000_000

# A comment, or any of TOML's four kinds of string. One that is never closed still matches, so the search stays linear.
_PROSE = re.compile(
    "|".join(
        (
            r"#[^\n]*+",
            r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}',
            r"'''(?:[^']++|'(?!''))*+'{0,5}",
            r'"(?:[^"\\\n]++|\\[^\n])*+"?',
            r"'[^'\n]*+'?",
        )
    ),
    re.DOTALL,
)
_LONG_WORD = re.compile(rf"(?<![\w.])[\w.]{{{LONGEST_WORD + 1}}}")
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]++\.){{{DEEPEST - 1}}}")


def _past_limit(text: str, position: int, fault: str) -> InputError:
    number = text.count("\n", 0, position) + 1
    return InputError(f"line {number} has {fault}" if "\n" in text else f"it has {fault}")


def _check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f'it has more than the limit of {most:,} {things}. Keep tables apart, as file = "table.txt".')


def _without_prose(text: str) -> str:
    """The text with a letter for each string and nothing for each comment. Every line keeps its number."""
    counter = itertools.count(1)

    def stand_in(found: re.Match[str]) -> str:
        if found[0].startswith("#"):
            return ""
        _check_count(next(counter), MOST_VALUES, "values")
        if len(found[0].strip("\"'")) > LONGEST_TEXT:
            raise _past_limit(text, found.start(), f"text past the limit of {LONGEST_TEXT} characters. Shorten it.")
        return "s" + "\n" * found[0].count("\n")

    return _PROSE.sub(stand_in, text)


def _check_brackets(bare: str) -> None:
    depth = 0
    for count, bracket in enumerate(re.finditer(r"[][{}]", bare), 1):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEEPEST:
            raise _past_limit(bare, bracket.start(), f"brackets nested past the limit of {DEEPEST}. Remove some.")
        _check_count(count // 2, MOST_KEYS, "lists and sections")


def check_limits(text: str) -> None:
    """Refuse TOML that would take the parser long, or exhaust its stack."""
    _check_count(text.count("\n"), MOST_LINES, "lines")
    bare = _without_prose(text)
    _check_count(bare.count("="), MOST_KEYS, "keys")
    _check_count(bare.count("=") + bare.count(","), MOST_VALUES, "values")
    _check_brackets(bare)
    if found := _DEEP_KEY.search(bare):
        raise _past_limit(bare, found.start(), f"a dotted key past the limit of {DEEPEST} parts. Shorten it.")
    if found := _LONG_WORD.search(bare):
        fault = f"a number or word past the limit of {LONGEST_WORD} characters. Write a large number as 1e12."
        raise _past_limit(bare, found.start(), fault)

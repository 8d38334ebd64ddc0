"""The layout and the words that printed reports share."""

import textwrap
from collections.abc import Iterable
from typing import TypeAlias

# A label, and the text beside it.
Line: TypeAlias = tuple[str, str]

_LABEL_WIDTH = 12
_PAGE_WIDTH = 110
# Keys of the JSON output, as an astronomer writes them.
_SPELLINGS = {
    "sigma_r": "σ_r",
    "sigma_R": "σ_R",
    "sigma": "σ",
    "v": "V",
    "beta": "β",
    "jeans": "Jeans equation",
    "continuity": "continuity equation",
    "disc": "razor-thin disc",
    "two_integral": "two-integral",
    "staeckel": "Stäckel",
    "integrated": "orbit-library",
    "schwarzschild": "Schwarzschild",
}


def spelled(key: str) -> str:
    return _SPELLINGS.get(key, key.replace("_", " "))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def labelled(label: str, text: str) -> str:
    return f"{label:<{_LABEL_WIDTH}} {text}"


def page(lines: Iterable[Line]) -> str:
    """Labels on the left, and text wrapped on the right."""
    return "\n".join(
        textwrap.fill(text, _PAGE_WIDTH, initial_indent=labelled(label, ""), subsequent_indent=labelled("", ""))
        for label, text in lines
    )

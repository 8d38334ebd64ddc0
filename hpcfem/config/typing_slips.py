"""The usual slips in typing TOML, each with the line as it should have been."""

import re
import tomllib
from collections.abc import Callable

# A message quotes this much of a faulty line. No mend is sought for a line of more than the second length.
_QUOTED_CHARACTERS = 200
_LONGEST_MENDED = 1000
CURLY_QUOTES = "“”„‟‘’‚‛«»″"
_STRAIGHTENED = str.maketrans(dict.fromkeys(CURLY_QUOTES, '"'))
# A string, or a comment. With the brackets, `split` puts these at the odd places.
_PROSE = re.compile(r"""("[^"]*"|'[^']*'|#.*)""")
_KEY_AND_VALUE = re.compile(r"([\w.-]+ *= *)([^\"'#\[{=]*[^\"'#\[{=\s,;])(\s*#.*)?")
_BARE_QUANTITY = re.compile(r"(?<=[=\[,])(\s*)([-+]?[\d.]++(?:[eE][-+]?\d+)?+ *[^\W\d_][^,\]}=]*?)(?=\s*(?:[,\]}]|$))")


def _outside_strings(
    pattern: str | re.Pattern[str], replacement: str | Callable[[re.Match[str]], str], line: str
) -> str:
    parts = _PROSE.split(line)
    parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


def with_straight_quotes(line: str) -> str:
    """A line with an odd number of straight quotes has a string that opens with one kind and closes with the other."""
    if line.count('"') % 2:
        return line.translate(_STRAIGHTENED)
    return _outside_strings(f"[{CURLY_QUOTES}]", '"', line)


def with_forward_slashes(line: str) -> str:
    return re.sub(r"\\+", "/", line)


def _without_backslashes(line: str) -> str:
    """In a path they part the folders. In any other text, such as LaTeX, single quotes keep them as they are."""
    if "\\" not in line or re.search(r"\bfile\b|\bbar\s*=", line):
        return with_forward_slashes(line)
    return line.replace('"', "'")


def with_quoted_quantities(line: str) -> str:
    return _outside_strings(_BARE_QUANTITY, r'\1"\2"', line)


def _with_plain_signs(line: str) -> str:
    return _outside_strings("[−–—]", "-", _outside_strings(r"[^\S \t]|\u200b", " ", line))


def _with_whole_decimals(line: str) -> str:
    return _outside_strings(r"(?<=\d)\.(?!\d)", ".0", _outside_strings(r"(?<![\w.])\.(?=\d)", "0.", line))


def _with_lower_case_flags(line: str) -> str:
    return _outside_strings(r"\b(True|False|TRUE|FALSE)\b", lambda found: found[0].lower(), line)


def _with_quoted_text(line: str) -> str:
    """Digits alone are left: 1,500 is a number gone wrong, and quotes would not mend it."""
    found = _KEY_AND_VALUE.fullmatch(line)
    if found is None or not re.search(r"[^\W\d_eE]", found[2]) or re.match(r"[-+]?\d+[, ]\d", found[2]):
        return line
    return f'{found[1]}"{found[2]}"{found[3] or ""}'


# Each slip's cause and its mend. They are tried in this order, and add up, until the line is TOML.
_SLIPS: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("curly quotes stand where TOML needs straight ones", with_straight_quotes),
    ("a backslash between double quotes starts an escape", _without_backslashes),
    ("a typographic dash or space stands where TOML needs a plain one", _with_plain_signs),
    ("true and false are in lower case", _with_lower_case_flags),
    ("a key is followed by =, not by a colon", lambda line: re.sub(r"^([\w.-]+) *: *", r"\1 = ", line)),
    ("a number with a unit needs quotes", with_quoted_quantities),
    ("text needs quotes", _with_quoted_text),
    ("a decimal point needs a digit on each side", _with_whole_decimals),
)


def _is_toml(line: str) -> bool:
    """Whether it can stand alone, or as one line of a list."""
    for text in (line, f"{line}\n]", f"list = [{line}\n]"):
        try:
            tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        return True
    return False


def _mended(line: str) -> tuple[list[str], str]:
    """The slips in a line, and the line without them. None are named if that is still not TOML."""
    causes: list[str] = []
    if len(line) > _LONGEST_MENDED or _is_toml(line):
        return causes, line
    for cause, mend in _SLIPS:
        if mend(line) != line:
            causes.append(cause)
            line = mend(line)
            if _is_toml(line):
                return causes, line
    return [], line


def _general_advice(cause: str, line: str) -> str:
    if "twice" in cause or "overwrite" in cause.lower():
        return "Give each key once, and write [[tracer]] or [[potential]] for each of several."
    if any(quote in line for quote in CURLY_QUOTES):
        return 'Replace the curly quotes with straight "quotes".'
    if re.search(r"= *[-+]?\d+[, ]\d", line):
        return "Write a number with a decimal point, and with no comma or space in it, as 0.5 or 1e6."
    return 'Write key = value, with text in straight "quotes" and numbers as 0.5 or 1e6. A comment starts with #.'


def syntax_message(text: str, complaint: str) -> str:
    """From tomllib's "Cause (at line 3, column 7)", or its "Cause (at end of document)"."""
    cause, _, place = complaint.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(lines)
    line = lines[min(number, len(lines)) - 1].strip(" \t")
    quoted = line[:_QUOTED_CHARACTERS]
    slips, mended = _mended(line)
    if slips:
        return f"line {number}: {', and '.join(slips)}, in: {quoted}\nWrite: {mended.strip()}"
    return f"line {number}: {cause[:1].lower()}{cause[1:]}, in: {quoted}\n{_general_advice(cause, quoted)}"

"""The failures that users are told about, each with the exit status of the command line."""

import difflib
from collections.abc import Iterable


class HpcfemError(Exception):
    """An expected failure, whose message gives the cause and the mend."""

    exit_status = 1


class InputError(HpcfemError, ValueError):
    """A model file, table or argument cannot be used."""

    exit_status = 2


class ImpossibleModelError(HpcfemError):
    """No non-negative DF meets the constraints."""

    exit_status = 3


class AccuracyWarning(UserWarning):
    """A result misses its tolerance, or rests on smoothed or continued input."""


TOLERANCE_MISSED = 4


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all when none is near."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."

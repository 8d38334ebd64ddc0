"""The failures that users are told about, each with the exit status of the command line."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class HpcfemError(Exception):
    """An expected failure, whose message gives the cause and the mend."""

    exit_status = 1


class InputError(HpcfemError, ValueError):
    """A model file, table or argument cannot be used."""

    exit_status = 2


class WriteError(HpcfemError):
    """A file could not be written."""


class ImpossibleModelError(HpcfemError):
    """No non-negative DF meets the constraints."""

    exit_status = 3


class StoppedError(HpcfemError):
    """The run was asked to stop, and will go on when it is run again."""

    exit_status = 75


class AccuracyWarning(UserWarning):
    """A result misses its tolerance, or rests on smoothed or continued input."""


# The exit statuses that no error carries. The second is the shell's own for Ctrl-C.
TOLERANCE_MISSED = 4
INTERRUPTED = 130
NEAREST_HINT = "Set solver.nearest = true for the nearest valid model."


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all when none is near."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."


def no_effect(key: str, subject: str = "this model") -> str:
    """The caution for a key or an option that is accepted, but changes nothing."""
    return f"{key} has no effect on {subject}. Remove it."


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Start the message of any expected error in the block with the place where it arose."""
    try:
        yield
    except HpcfemError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from error.__cause__

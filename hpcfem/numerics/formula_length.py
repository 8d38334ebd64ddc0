"""The limit on a formula. It stands apart so that a model file can be held to it before NumPy is imported."""

from hpcfem.errors import InputError

# Bounds the depth of the recursion that parses and walks a formula.
_MOST_CHARACTERS = 400


def check_length(text: str) -> None:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"a formula may have at most {_MOST_CHARACTERS} characters. Use a table instead.")

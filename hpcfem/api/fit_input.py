"""What Python hands to a fit: the path of a fit file, or its keys as a dictionary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from hpcfem.config.dictionary import read_dictionary
from hpcfem.config.document import Document, document_key
from hpcfem.config.fit_file import fit_from
from hpcfem.config.model_file import read_document
from hpcfem.errors import InputError, located
from hpcfem.inference.fit import Fit

FitSource = str | PathLike[str] | Mapping[str, object]


@dataclass(frozen=True)
class FitInput:
    """Unlike a Fit, it can be pickled. `place` starts its messages, and `key` is the digest of its keys and tables."""

    document: Document = field(compare=False)
    text: str
    place: str
    key: str

    def fit(self) -> Fit:
        with located(self.place):
            return fit_from(self.document, self.text)


def read_input(source: FitSource) -> FitInput:
    """Paths become absolute, since tables are read again after the working folder may have changed."""
    if isinstance(source, Mapping):
        place = ""
        document, text = read_dictionary(source)
    elif isinstance(source, str | PathLike):
        if "\n" in str(source):
            raise InputError("a fit takes a file's path, not its text. For text, pass tomllib.loads(text).")
        place = str(source)
        document, text = read_document(Path(source).expanduser().absolute())
    else:
        raise InputError(
            f"a fit takes a fit file's path, or a dictionary of its sections, but was given a {type(source).__name__}. "
            'A table goes in as {"tracer": {...}, "data": [{"kind": "stars", "file": table, "columns": {...}}]}.'
        )
    with located(place):
        return FitInput(document, text, place, document_key(document))

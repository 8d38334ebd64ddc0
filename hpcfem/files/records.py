"""Small JSON files that mark finished work."""

import json
from pathlib import Path
from typing import Any, TypeAlias

from hpcfem.files.atomic import replacing

# The edge to json, whose values have no fixed type.
Record: TypeAlias = dict[str, Any]


def write_record(path: Path, record: Record) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def read_record(path: Path) -> Record | None:
    """The record, or None if the file is absent or damaged, so that its work is done again."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) else None

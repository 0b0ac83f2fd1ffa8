"""Which policies a file or a folder holds, and the list of them that a folder may have."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path

from mo_lss.errors import InputError
from mo_lss.files import write_atomically
from mo_lss.policies.saved.records import Entry, Record
from mo_lss.policies.trained.policy import Details, Source
from mo_lss_envs.text import read_json

INDEX = "policies.json"
FORMAT = 1
MAX_INDEX_BYTES = 64 * 2**20
MAX_INDEX_DEPTH = 16


def entries_at(path: Path) -> list[Entry]:
    """The policies of an ONNX file, a folder or its index."""
    try:
        return _listed(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except RuntimeError:
        raise InputError(f"cannot read {path}: its symbolic links form a circle") from None


def _listed(path: Path) -> list[Entry]:
    if path.is_dir():
        if (path / INDEX).exists():
            return read_index(path)
        files = [x for x in path.iterdir() if x.suffix.lower() == ".onnx" and x.name[0] != "."]
        if not files:
            raise InputError(f"the folder {path} holds no .onnx file and no {INDEX}")
        return [_checked_inside(_entry_of(file), path) for file in sorted(files, key=_natural)]
    if not path.exists():
        raise InputError(f"there is no file or folder {path}")
    if path.name == INDEX:
        return read_index(path.parent)
    if path.suffix.lower() != ".onnx":
        raise InputError(
            f"{path} is not an .onnx file or a folder of policies. A checkpoint or a pickle is "
            f"never opened, since it can run code: load it in a module, and give MODULE:ATTRIBUTE"
        )
    entry = _entry_of(path)
    listed = read_index(path.parent) if (path.parent / INDEX).exists() else []
    return [each for each in listed if each.source.path == entry.source.path] or [entry]


def _entry_of(file: Path) -> Entry:
    return Entry(Source(file.parent.resolve() / file.name), Details(file.stem))


def _natural(file: Path) -> list[str]:
    """A sort key that puts policy2 before policy10."""
    return [part.zfill(20) for part in re.split(r"(\d+)", file.name)]


def _checked_inside(entry: Entry, folder: Path) -> Entry:
    if not entry.source.path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{entry.source.path.name} leads out of {folder}: copy the file into it")
    return entry


def read_index(folder: Path) -> list[Entry]:
    """The entries of a folder's index."""
    path = folder / INDEX
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    document = read_json(path, MAX_INDEX_BYTES, MAX_INDEX_DEPTH)
    records = document.get("policies") if isinstance(document, dict) else None
    if not isinstance(records, list) or not records:
        raise InputError(f'{path} must list policies, as in {{"policies": [{{"path": "a.onnx"}}]}}')
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} has another format than {FORMAT}: upgrade mo-lss")
    try:
        entries = [_checked_inside(Entry.from_record(record, folder), folder) for record in records]
        if unknown := {key for record in records for key in record} - set(Record.__annotations__):
            raise InputError(
                f"a policy has the keys {', '.join(Record.__annotations__)}, not {min(unknown)!r}"
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return entries


def write_index(folder: Path, entries: Sequence[Entry]) -> None:
    """Write a folder's index, with a line for each policy."""
    rows = ",\n".join(f"  {json.dumps(entry.record(folder), allow_nan=False)}" for entry in entries)
    write_atomically(folder / INDEX, f'{{"format": {FORMAT}, "policies": [\n{rows}\n]}}\n')

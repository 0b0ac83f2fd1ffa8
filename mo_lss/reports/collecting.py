"""From results, files and folders to a list of distinct results."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mo_lss.errors import InputError, ResultFileError
from mo_lss.files import PathLike
from mo_lss.policies.saved.folders import INDEX, MAX_INDEX_BYTES, MAX_INDEX_DEPTH
from mo_lss.reports.checkpoints import steps_of
from mo_lss.reports.methods import canonical, settings, training_seed
from mo_lss.reports.problems import is_solved, objectives_text, spec_of
from mo_lss.results.reading import NoResult, load
from mo_lss.results.result import Result
from mo_lss_envs.text import read_json

Results: TypeAlias = "Result | PathLike | Iterable[Results] | Mapping[Any, Results]"

MAX_FILES = 100_000
_IMPORT_IT = "To use a front, import it: mo-lss import {} --target TARGET --name NAME --out R.json"


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _is_index(parent: str, name: str) -> bool:
    """Whether a file lists saved policies. A result may have that name too, and then has points."""
    path = Path(parent, name)
    if name != INDEX or not path.is_file():
        return False
    try:
        document = read_json(path, MAX_INDEX_BYTES, MAX_INDEX_DEPTH)
    except InputError:
        return False
    return isinstance(document, dict) and "policies" in document and "points" not in document


def _files(folder: Path) -> list[Path]:
    """The JSON files under a folder, leaving out hidden ones and the indexes of saved policies."""
    found: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=_refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        visible = sorted(
            name for name in names if not name.startswith(".") and not _is_index(parent, name)
        )
        found += [Path(parent, name) for name in visible if name.lower().endswith(".json")]
        if len(found) > MAX_FILES:
            raise InputError(f"{folder} holds more than the limit of {MAX_FILES:,} JSON files")
    if not found:
        hint = _IMPORT_IT.format("FILE")
        raise InputError(f"there is no result file (*.json) in the folder {folder}. {hint}")
    return [path for path in found if not path.is_fifo()]


def _loaded(path: PathLike) -> Result:
    """A damaged result keeps its own error. Any other file may be a front to import."""
    try:
        return load(path)
    except NoResult:
        pass
    except ResultFileError:
        if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113 (see `_each`)
            raise
        with Path(path).open("rb") as file:
            looks_like_ours = b'"format"' in file.read(4096).replace(b"\0", b"")
        if looks_like_ours:
            raise
    raise ResultFileError(f"{path} is not a mo-lss result file. {_IMPORT_IT.format(path)}")


def _each(given: Any) -> Iterator[tuple[object, Result]]:
    """Each result, after what identifies the object or the file that holds it."""
    if isinstance(given, Result):
        yield id(given), given
    elif isinstance(given, str | os.PathLike):
        is_folder = os.path.isdir(given)  # noqa: PTH112 (Path.is_dir raises on an overlong name)
        for path in _files(Path(given)) if is_folder else [given]:
            yield os.path.realpath(path), _loaded(path)
    elif isinstance(given, Mapping):
        for label, value in given.items():
            for origin, result in list(_each(value)):
                yield (origin, label), _renamed(result, label)
    elif isinstance(given, Iterable) and not (isinstance(given, bytes) or hasattr(given, "shape")):
        for item in list(given):
            yield from _each(item)
    else:
        hint = "; mo_lss.import_front makes a result of a front" if hasattr(given, "shape") else ""
        raise InputError(f"results, files or folders are needed, not {type(given).__name__}{hint}")


def _renamed(result: Result, label: object) -> Result:
    """A dict's key names the method if it is text. Other keys, such as seeds, change nothing."""
    if not isinstance(label, str):
        return result
    solver = {"algorithm": "exact"} if is_solved(result) else {}
    return dataclasses.replace(result, method=result.method | solver | {"name": label})


def _fingerprint(origin: object, result: Result) -> tuple[object, ...]:
    """Equal only for the same result given twice: two trainings may well end alike.

    Without a training seed, the time that it took tells a copy from another evaluation. A result
    with neither equals only itself.
    """
    method, training = result.method, training_seed(result)
    which: object = training
    if training is None:
        which = canonical([result.notes, result.cost]) if result.cost.get("seconds") else [origin]
    how = method["name"], method.get("seed"), result.guarantee, canonical(settings(result))
    boxes = tuple((point.label, point.pessimistic, point.optimistic) for point in result.points)
    problem = spec_of(result).key, objectives_text(result), canonical(result.reference_point)
    return problem, how, repr(which), steps_of(result), boxes


def collect(given: Results) -> list[Result]:
    """The results in `given`, in order and each once. Folders are searched recursively."""
    distinct: dict[tuple[object, ...], Result] = {}
    for origin, result in list(_each(given)):
        distinct.setdefault(_fingerprint(origin, result), result)
    if not distinct:
        raise InputError("no results were given")
    return list(distinct.values())

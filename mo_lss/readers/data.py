"""Arrays, lists, data frames and parsed JSON as tables, so that all are read by the same rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.readers.contents import MAX_RUNS
from mo_lss.readers.layout import MAX_COLUMNS, MAX_ROWS, Row, Sheet, words

#: An array with one of these words in its name is stored beside a front, and is none itself.
_BESIDE = frozenset({"weight", "weights", "w", "std", "stds", "var", "ref", "reference"})


def _text(cell: Any) -> str:
    cell = cell.item() if getattr(cell, "ndim", None) == 0 else cell
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        return repr(float(cell)).removesuffix(".0")
    return "" if cell is None else str(cell).strip()


def _is_list(value: Any) -> bool:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return is_many and getattr(value, "ndim", 1) > 0


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns")


def _depth(value: Any) -> int:
    """1 for a point, 2 for a front, and more for several fronts."""
    depth = 0
    while _is_list(value) and depth < 4 and not (_is_frame(value) or hasattr(value, "ndim")):
        items = value.values() if isinstance(value, Mapping) else value
        value, depth = next(iter(items), None), depth + 1
    return depth + (2 if _is_frame(value) else getattr(value, "ndim", 0))


def _sheet(header: Iterable[Any] | None, rows: Any) -> Sheet:
    if not _is_list(rows) or len(rows) == 0:
        raise InputError("there are no points")
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} points, the limit")
    names = None if header is None else list(map(_text, header))
    width = None if names is None else len(names)
    found = []
    for number, row in enumerate(sorted(rows) if isinstance(rows, Set) else rows, 1):
        count = len(row) if _is_list(row) else 1
        if count > MAX_COLUMNS:
            raise InputError(f"row {number}: more than {MAX_COLUMNS:,} columns, the limit")
        if width is None:
            width = count
        if count != width or count == 0:
            raise InputError(f"row {number}: there are {count} values instead of {width or 'some'}")
        found.append(Row(number, list(map(_text, row if _is_list(row) else [row]))))
    return Sheet(names, found)


def _of_columns(columns: Mapping[Any, Any]) -> Sheet:
    lists = [list(x.values()) if isinstance(x, Mapping) else x for x in columns.values()]
    if len(set(map(len, lists))) > 1:
        raise InputError("its columns differ in length")
    return _sheet(columns, list(zip(*lists, strict=True)))


def _of_frame(frame: Any) -> Sheet:
    """A data frame of pandas, Polars or Arrow, or a `wandb.Table`."""
    if hasattr(frame, "to_pydict"):
        return _of_columns(frame.to_pydict())
    if hasattr(frame, "reset_index"):
        if any(name and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return _sheet(frame.columns, frame.to_numpy(dtype=object))
    return _sheet(frame.columns, frame.rows() if hasattr(frame, "rows") else frame.data)


def _unpadded(run: Any) -> Any:
    """A run without the rows of NaN that fill it up to the length of the longest."""
    if isinstance(run, np.ndarray) and run.ndim == 2 and run.dtype.kind == "f":
        return run[: 1 + max(np.flatnonzero(~np.isnan(run).all(axis=1)), default=-1)]
    return run


def parts(data: Any) -> Mapping[str, object] | None:
    """The fronts by label, if the data holds fronts and is not one itself."""
    if isinstance(data, Mapping):
        if "vertices" in data or {"columns", "data"} <= data.keys():
            return None
        fronts = {str(key): x for key, x in data.items() if _depth(x) > 1}
        return {key: x for key, x in fronts.items() if _BESIDE.isdisjoint(words(key))} or None
    if _is_list(data) and _depth(data) > 2:
        first = data[0] if isinstance(data, Sequence) else None
        if (
            isinstance(first, Mapping)
            and any(_depth(x) == 0 for x in first.values())
            and not parts(first)
        ):
            return None  # These are records of single points, whose first entry is a list.
        runs = islice(data, MAX_RUNS + 1)  # One too many is enough to be refused.
        return {str(number): _unpadded(run) for number, run in enumerate(runs, 1)}
    return None


def sheet_of(data: Any, count: int) -> Sheet:
    """One table from data that has no `parts`. A point has `count` objectives."""
    if _is_frame(data):
        return _of_frame(data)
    if isinstance(data, Mapping):
        if "vertices" in data:
            return _sheet(None, data["vertices"])
        if _is_list(data.get("columns")) and "data" in data:
            return _sheet(data["columns"], data["data"])
        if columns := {key: x for key, x in data.items() if _depth(x) == 1}:
            return _of_columns(columns)
        raise InputError("it holds neither a table with 'columns' and 'data' nor lists of points")
    if not _is_list(data):
        raise InputError(
            f"a front is a file, a folder, an array, a list or a data frame, not "
            f"{type(data).__name__}"
        )
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            return _sheet(data.dtype.names, data.ravel().tolist())
        data = np.asarray(data)  # The rows of a numpy.matrix are matrices themselves.
    elif isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        return _sheet(data[0], [[row.get(key) for key in data[0]] for row in data])
    return _sheet(None, [data] if _depth(data) == 1 and len(data) == count > 1 else data)

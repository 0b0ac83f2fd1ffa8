"""Episodes in JSON Lines, records, data frames and arrays."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.readers.contents import is_result
from mo_lss.readers.episodes.tables import Cells, Place, check_size, no_number
from mo_lss.readers.layout import MAX_COLUMNS, MAX_PREAMBLE

_FORMS = (
    "episodes are a file, a data frame, a dict of columns, or returns of the shape (policies, "
    "episodes, objectives)"
)


def _row_number(row: int) -> str:
    return f"row {row + 1}"


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _depth(value: Any) -> int:
    """The dimensions of an array, or of nested lists going by their first entries."""
    depth = 0
    while isinstance(value, list | tuple) and depth <= 3:
        value, depth = (value[0] if value else None), depth + 1
    return depth + getattr(value, "ndim", 0)


def _flattened(name: str, column: Any, place: Place) -> list[tuple[str, Any]]:
    """A column, or one for each entry if its cells are vectors or objects."""
    first = column[0]
    if isinstance(first, Mapping):
        cells = [cell if isinstance(cell, Mapping) else {} for cell in column]
        return [(f"{name}[{key}]", [cell.get(key) for cell in cells]) for key in first]
    if not _is_vector(first) or len(first) > MAX_COLUMNS:
        return [(name, column)]
    if getattr(column, "ndim", 1) > 1:
        return [(f"{name}[{k}]", column[:, k]) for k in range(len(first))]
    for row, cell in enumerate(column):
        if not _is_vector(cell) or len(cell) != len(first):
            raise InputError(f"{place(row)}: {name} needs {len(first)} values, as in the first row")
    return [(f"{name}[{k}]", [cell[k] for cell in column]) for k in range(len(first))]


class Columns:
    """A table from columns by their names."""

    def __init__(self, columns: Mapping[Any, Any], place: Place = _row_number) -> None:
        lengths = {str(name): len(column) for name, column in columns.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"its columns differ in length: {str(lengths)[1:-1][:200]}")
        check_size(max(lengths.values(), default=0))
        flat = [x for name, cells in columns.items() for x in _flattened(str(name), cells, place)]
        self.header = [name for name, _ in flat]
        self._columns, self._place = [cells for _, cells in flat], place

    def _numbers(self, k: int) -> NDArray[np.float64]:
        column = self._columns[k]
        if getattr(column, "ndim", 0) == 1 and column.dtype.kind in "fiub":
            return column.astype(float)
        if not set(map(type, column)) <= {float, bool}:
            for row, cell in enumerate(column):
                is_number = isinstance(cell, Real | np.bool_)
                if not (is_number and abs(cell) < 1e308):
                    raise no_number(self._place(row), self.header[k], cell)
        return np.array(column, dtype=float)

    def read(self, numeric: Sequence[int], others: Sequence[int]) -> Cells:
        """The columns at these positions."""
        columns = [self._columns[k] for k in others]
        lists = [x.tolist() if isinstance(x, np.ndarray) else list(x) for x in columns]
        return Cells(np.column_stack([self._numbers(k) for k in numeric]), lists, self._place)


def _of_records(records: Sequence[Any], place: Place = _row_number) -> Columns:
    check_size(len(records))
    names: dict[Any, Any] = {}
    for row, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise InputError(f'{place(row)}: an episode is like {{"policy": …, "returns": […]}}')
        names.update(record)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{place(row)}: more than {MAX_COLUMNS:,} columns, the limit")
    return Columns({name: [record.get(name) for record in records] for name in names}, place)


def of_json(text: str) -> Columns:
    """The table in JSON Lines, or in one JSON document."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
        return _of_json_lines(text)
    except (ValueError, RecursionError):
        raise InputError("it is nested too deeply, or a number in it is too long") from None
    if is_result(document):
        raise InputError("it is a result file of mo-lss, not a table of episodes")
    is_one_line = isinstance(document, dict) and 0 in map(_depth, document.values())
    return _of_records([document]) if is_one_line else of_data(document)


def _of_json_lines(text: str) -> Columns:
    check_size(max(text.count("\n") - MAX_PREAMBLE, 1))
    records, lines = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            try:
                records.append(json.loads(line))
            except (ValueError, RecursionError):
                raise InputError(f"line {number}: {line[:40]!r} is not valid JSON") from None
            lines.append(number)
    return _of_records(records, lambda row: f"line {lines[row]}")


def _of_frame(frame: Any) -> Columns:
    """A data frame of pandas, Polars or Arrow."""
    if hasattr(frame, "to_pydict"):
        return Columns(frame.to_pydict())
    index_names = getattr(getattr(frame, "index", None), "names", ())
    if any(name and name not in frame.columns for name in index_names):
        frame = frame.reset_index(allow_duplicates=True)
    if len(set(frame.columns)) < len(frame.columns):
        raise InputError("two of its columns have the same name")
    return Columns({name: frame[name].to_numpy() for name in frame.columns})


def _array(value: Any, what: str) -> NDArray[Any]:
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{what} cannot be made an array: {str(error)[:100]}") from None


def _of_policies(returns: Sequence[Any], beside: Mapping[str, Any]) -> Columns:
    """From each policy's returns. What is `beside` them is for each policy, or for each episode."""
    parts = [_array(part, f"the returns of policy {k}") for k, part in enumerate(returns)]
    check_size(len(parts))
    for k, part in enumerate(parts):
        if part.ndim != 2 or not len(part) or part.shape[1] != parts[0].shape[1]:
            raise InputError(f"the returns of policy {k} have the shape {part.shape}: {_FORMS}")
    counts = np.array([len(part) for part in parts])
    check_size(counts.sum())
    policy, starts = np.repeat(np.arange(len(parts)), counts), np.cumsum(counts) - counts
    columns = {"returns": np.concatenate(parts)}
    for name, value in beside.items():
        array = _array(value, name)
        is_for_policies = name in ("policy", "weights")
        if is_for_policies and array.shape[:1] == (len(parts),):
            columns[name] = array[policy]
        elif not is_for_policies and array.ndim > 1 and len(array) == len(parts):
            columns[name] = np.concatenate(list(array))
        else:
            each = "policy" if is_for_policies else "policy and episode"
            raise InputError(
                f"{name} has the shape {array.shape}, but needs an entry for each {each}"
            )
    columns.setdefault("policy", policy)
    return Columns(columns, lambda row: f"returns[{policy[row]}][{row - starts[policy[row]]}]")


def _of_mapping(data: Mapping[Any, Any]) -> Columns:
    # Single values, such as a discount that was saved with the arrays, are no columns.
    data = {str(name): value for name, value in data.items() if _is_vector(value)}
    data = {name: x if isinstance(x, list | tuple) else _array(x, name) for name, x in data.items()}
    depths = {name: _depth(value) for name, value in data.items()}
    if list(depths.values()) == [3]:
        return _of_policies(next(iter(data.values())), {})
    if depths.get("returns") == 3:
        return _of_policies(data.pop("returns"), data)
    if "returns" not in data and set(depths.values()) == {2}:
        return _of_policies(list(data.values()), {"policy": list(data)})
    return Columns(data)


def of_data(data: Any) -> Columns:
    """The table in arrays, lists or a data frame."""
    if hasattr(data, "columns"):
        return _of_frame(data)
    if isinstance(data, Mapping):
        return _of_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return Columns({name: data.ravel()[name] for name in data.dtype.names})
    if isinstance(data, list | tuple) and (not data or isinstance(data[0], Mapping)):
        return _of_records(data)
    if _depth(data) == 3:
        return _of_policies(data, {})
    raise InputError(f"{_FORMS}; for one policy, give [returns]")

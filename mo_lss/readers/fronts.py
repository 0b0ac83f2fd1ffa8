"""The fronts in a file, a folder or a Python object: one for each run."""

from __future__ import annotations

import dataclasses
import os
import re
import unicodedata
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.readers.columns import chosen, corners, matched
from mo_lss.readers.contents import MAX_RUNS, Stored, load, with_origin
from mo_lss.readers.data import parts, sheet_of
from mo_lss.readers.folders import Listed, front_files, label_of
from mo_lss.readers.layout import Sheet, read_sheet, words
from mo_lss.readers.numbers import is_number, numbers
from mo_lss_envs.model import Objective

Columns = str | Sequence[str | int]

#: The headings of columns that tell runs apart, without case, spaces and punctuation.
_SEEDS = ("trainingseed", "seed", "randomseed")
_RUNS = ("run", "runid", "runname", "set", "trial", "repetition")
_METHODS = ("method", "algorithm", "algo")
#: Those of a column that names each point's policy.
_POLICIES = ("policy", "label", "name")
#: Headings that suggest fronts from several moments of one training.
_MOMENTS = ("trainingsteps", "globalstep", "step", "timestep", "iteration", "epoch", "generation")
_MAX_NESTING = 3
_MAX_CHECKPOINTS = 100_000


@dataclass(frozen=True)
class Origin:
    """Where points come from.

    Attributes:
        path: Their file, if they have one.
        labels: What tells their run from the others in the source, outermost first.
        seed: Their run's seed, if the source gives it.
        method: Their method, if the source has several.
        notes: What the user should know about the reading.
        part: The array or list that holds them, if there are several.
        step: The moment of their run, if its checkpoints were asked for.
    """

    path: str | None = None
    labels: tuple[str, ...] = ()
    seed: int | None = None
    method: str = ""
    notes: tuple[str, ...] = ()
    part: tuple[str, ...] = ()
    step: int | None = None

    def __str__(self) -> str:
        return (self.path or "the given front") + "".join(f"[{key[:40]}]" for key in self.part)


@dataclass(frozen=True)
class Front:
    """The points of one run.

    Attributes:
        values: As they are written: shape (points, objectives).
        places: The line or row that each point is on.
        columns: For each objective, what `columns` would call its column.
        guessed: Whether some column was matched by its position alone.
        spaced: Whether blank lines lie between some of the points, and were skipped.
        origin: Where they come from.
        policies: Each point's label, if a column names the policies.
    """

    values: np.ndarray
    places: list[str]
    columns: list[str]
    guessed: bool
    spaced: bool
    origin: Origin
    policies: list[str] | None = None


@dataclass(frozen=True)
class _Reading:
    """The objectives' names, and the options of `read_fronts`."""

    names: list[str]
    columns: list[str] | None
    decimal: str | None
    runs_by: str | None
    checkpoints: bool


def _headed(sheet: Sheet, headings: Sequence[str], skip: Sequence[int]) -> list[int]:
    """The columns with these headings, in the order of the headings."""
    plain = ["".join(words(cell)) for cell in sheet.header or ()]
    return [k for x in headings for k, cell in enumerate(plain) if cell == x and k not in skip]


def _labels(sheet: Sheet, column: int) -> list[str]:
    """A column's cells, each in its first spelling. An empty one, as of a merged cell, repeats."""
    cells, spellings = [""], dict[str, str]()
    for row in sheet.rows:
        cell = " ".join(unicodedata.normalize("NFKC", row.cell(column)).split())
        cell = re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)
        cells.append(spellings.setdefault(cell.casefold(), cell) or cells[-1])
    return cells[1:]


def _runs(
    sheet: Sheet, by: list[int], starts: Sequence[int], origin: Origin
) -> Iterator[tuple[Origin, list[int]]]:
    """Each run's origin and rows. Runs differ in a column of `by`, or begin at `starts`."""
    cells = {column: _labels(sheet, column) for column in by}
    varying = [column for column in by if len(set(cells[column])) > 1]
    methods = [column for column in _headed(sheet, _METHODS, ()) if column in varying]
    seeds = [column for column in _headed(sheet, _SEEDS, ()) if column in by]
    groups = defaultdict(list)
    for row in range(len(sheet.rows)):
        block = (str(bisect_right(starts, row) + 1),) if starts else ()
        groups[*block, *(cells[column][row] for column in varying)].append(row)
    for labels, rows in groups.items():
        seed = cells[seeds[0]][rows[0]] if seeds else ""
        own = dataclasses.replace(
            origin,
            labels=(*origin.labels, *labels),
            seed=int(seed) if re.fullmatch("[0-9]{1,18}", seed) else origin.seed,
            method=" ".join(cells[column][rows[0]] for column in methods),
        )
        yield own, rows


def _moments(
    sheet: Sheet, column: int, runs: Iterator[tuple[Origin, list[int]]]
) -> Iterator[tuple[Origin, list[int]]]:
    """Each run's rows, split by the steps in a column."""
    cells = _labels(sheet, column)
    for origin, rows in runs:
        steps = defaultdict(list)
        for row in rows:
            if not re.fullmatch("[0-9]{1,15}", cells[row]):
                place = sheet.place(sheet.rows[row])
                raise InputError(f"{place}: the step {cells[row][:40]!r} is not a whole number")
            steps[int(cells[row])].append(row)
        for step in sorted(steps):
            yield dataclasses.replace(origin, step=step), steps[step]


def _values(sheet: Sheet, columns: Sequence[int], how: _Reading) -> np.ndarray:
    """The numbers in the objectives' columns: shape (rows, objectives)."""
    cells = []
    for row in sheet.rows:
        place = sheet.place(row)
        for name, column in zip(how.names, columns, strict=True):
            if not is_number(cell := row.cell(column)):
                fault = f"is {cell[:40]!r}, not a finite number" if cell else "is missing"
                raise InputError(f"{place}: {name} {fault}: correct it or delete it")
            cells.append((place, cell))
    decimal = how.decimal if sheet.delimiter else "."
    return np.reshape(numbers(cells, decimal, sheet.delimiter), (-1, len(columns))) + 0.0


def _of_sheet(sheet: Sheet, how: _Reading, origin: Origin) -> Iterator[Front]:
    names, notes = how.names, list(origin.notes)
    by = [] if how.runs_by in (None, "none", "blank") else chosen(sheet, [str(how.runs_by)])
    guessed = False
    if how.columns:
        found = chosen(sheet, how.columns)
    elif ours := corners(sheet, names):
        found = ours
        notes.append(f"read from the columns {', '.join(map(sheet.title, found))}")
    else:
        labels = _headed(sheet, (*_RUNS, *_METHODS), ())
        found, guessed = matched(sheet, names, [*by, *labels])
    values, places = _values(sheet, found, how), [sheet.place(row) for row in sheet.rows]
    titles = list(map(sheet.title, found))
    if guessed:
        pairs = ", ".join(f"{t[:30]!r} as {name}" for t, name in zip(titles, names, strict=True))
        notes.append(f"columns were matched by position: {pairs}")
    if how.runs_by is None:
        by = _headed(sheet, (*_METHODS, *_RUNS, *_SEEDS), found)
    moments = _headed(sheet, _MOMENTS, [*found, *by])
    for k in moments:
        if not how.checkpoints and len({row.cell(k) for row in sheet.rows}) > 1:
            notes.append(f"the column {sheet.title(k)!r} varies, yet its rows were taken together")
    starts = {None: sheet.sets, "blank": sheet.gaps}.get(how.runs_by, ())
    spaced = how.runs_by is None and not (by or starts) and bool(sheet.gaps)
    naming = _headed(sheet, _POLICIES, found)
    runs = _runs(sheet, by, starts, dataclasses.replace(origin, notes=tuple(notes)))
    if how.checkpoints and moments:
        runs = _moments(sheet, moments[0], runs)
    for own, rows in runs:
        policies = [sheet.rows[k].cell(naming[0]) for k in rows] if naming else None
        yield Front(values[rows], [places[k] for k in rows], titles, guessed, spaced, own, policies)


def _of_content(content: Any, how: _Reading, origin: Origin) -> Iterator[Front]:
    """The fronts in a file's text, or in data."""
    if isinstance(content, Iterator):
        content = list(content)
    inner = parts(content)
    if inner and len(origin.part) < _MAX_NESTING:
        for key, part in inner.items():
            labels = (*origin.labels, key) if len(inner) > 1 else origin.labels
            own = dataclasses.replace(origin, labels=labels, part=(*origin.part, key))
            yield from _of_content(part, how, own)
        return
    try:
        if isinstance(content, str):
            suffix = Path(origin.path or "").suffix.lower()
            sheet = read_sheet(content, how.columns or how.names, how.decimal, suffix)
        else:
            sheet = sheet_of(content, len(how.names))
        yield from _of_sheet(sheet, how, origin)
    except InputError as error:
        raise with_origin(origin, error) from None


def _of_source(source: Any, how: _Reading) -> Iterator[Front]:
    if isinstance(source, Stored):
        if source.is_result:
            raise InputError(f"{source.path} is a result file of mo-lss, not a table of points")
        yield from _of_content(source.content, how, Origin(os.fspath(source.path)))
        return
    if isinstance(source, Iterator):
        source = list(source)
    given = source if isinstance(source, list | tuple) and source else [source]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        yield from _of_content(source, how, Origin())
        return
    for path in given:
        if not os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            fronts, label = _of_source(load(path), how), label_of(Path(path))
        else:
            fronts, label = _of_folder(front_files(Path(path)), how), Path(path).as_posix()
        for front in fronts:
            labels = (label, *front.origin.labels) if len(given) > 1 else front.origin.labels
            yield dataclasses.replace(
                front, origin=dataclasses.replace(front.origin, labels=labels)
            )


def _of_folder(files: list[Listed], how: _Reading) -> Iterator[Front]:
    for file in files:
        if how.checkpoints and file.history:
            for step, path in sorted(file.history.items()):
                origin = Origin(str(path), (file.label,), file.seed, step=step)
                yield from _of_content(load(path).content, how, origin)
        # Results that an earlier import wrote into the folder are no fronts to import.
        elif not (stored := load(file.path)).is_result:
            origin = Origin(str(file.path), (file.label,), file.seed, notes=file.notes)
            yield from _of_content(stored.content, how, origin)


def read_fronts(
    source: Any,
    objectives: Sequence[Objective],
    *,
    columns: Columns | None = None,
    decimal: str | None = None,
    runs_by: str | int | None = None,
    checkpoints: bool = False,
) -> list[Front]:
    """The front of each run in a source, as `mo_lss.import_front` describes it; at least one."""
    names = [objective.name for objective in objectives]
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}")
    given = columns.split(",") if isinstance(columns, str) else columns
    titles = None if given is None else [str(column).strip() for column in given]
    if titles is not None and len(titles) != len(names):
        raise InputError(f"--columns needs one column for each of {', '.join(names)}")
    how = _Reading(
        names, titles, decimal, None if runs_by is None else str(runs_by).strip(), checkpoints
    )
    most = _MAX_CHECKPOINTS if checkpoints else MAX_RUNS
    fronts = list(islice(_of_source(source, how), most + 1))
    if not fronts:
        raise InputError(f"{source} holds only result files of mo-lss, which need no import")
    if len(fronts) > most:
        raise InputError(
            f"{fronts[-1].origin}: more than {most:,} runs, the limit; if the rows are one "
            f"front, give --runs-by none"
        )
    return fronts

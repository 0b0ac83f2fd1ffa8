"""`mo_lss.bench`: run a suite's cells that a folder does not hold yet."""

from __future__ import annotations

import os
import traceback
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, TypedDict

from mo_lss.api.run import run
from mo_lss.errors import CheckpointError, InputError
from mo_lss.files import PathLike, check_writable, write_atomically
from mo_lss.results.result import Result
from mo_lss.results.text import one_line
from mo_lss.simulation.workers import Workers
from mo_lss.suites.cells import Cell, cells_of, check_settings, without_hash
from mo_lss.suites.schema import read_suite


@dataclass(frozen=True)
class Report:
    """What `bench` did.

    Attributes:
        done: The result files that it made.
        skipped: Those that were already there.
        failed: For each cell that failed, the file that records it and a line with the cause.
        set_aside: The new names of files that lay in a cell's place but were not that cell's.
        others: JSON files in the folder that belong to no cell, such as those of earlier settings.
    """

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)
    set_aside: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"{len(self.done)} done, {len(self.skipped)} skipped, {len(self.failed)} failed"]
        lines += [f"failed: {cause}" for cause in self.failed.values()]
        lines += [f"damaged or of other settings, and kept as {path}" for path in self.set_aside]
        if self.others:
            lines.append(
                f"results of other settings in the folder, which its leaderboard will also show: "
                f"{len(self.others)}, such as {self.others[0].name}"
            )
        return "\n".join(lines)


def _set_aside(path: Path, report: Report) -> None:
    names = (path.with_name(f"{path.name}.old{k}") for k in count(1))
    report.set_aside.append(path.rename(next(x for x in names if not os.path.lexists(x))))


#: The files in the folder, by their names without the hash.
_Files = defaultdict[str, list[Path]]


class _WorkerOptions(TypedDict, total=False):
    """The keywords of `run` that `bench` sets for all cells, in place of the suite's."""

    workers: int
    scheduler: str | None


def _result(cell: Cell, checkpoint: Path, worker_options: _WorkerOptions) -> Result:
    entry = cell.entry
    options: Any = {**entry.options, **worker_options, "name": entry.name, "seed": cell.seed}
    result = run(entry.target, **options, checkpoint=checkpoint)
    if result.method.get("interrupted"):
        raise KeyboardInterrupt
    return result


def _resumed_result(
    cell: Cell, own: Path, files: _Files, worker_options: _WorkerOptions, report: Report
) -> tuple[Result, Path]:
    """A cell's result, and the checkpoint that it used.

    An earlier release may have given the cell's checkpoint another hash than `own` has. Those with
    another hash may also be other cells', so only `own` is set aside if it does not fit.
    """
    if not own.exists():
        for other in files[without_hash(own.name)]:
            with suppress(CheckpointError):
                return _result(cell, other, worker_options), other
    try:
        return _result(cell, own, worker_options), own
    except CheckpointError:
        _set_aside(own, report)
    return _result(cell, own, worker_options), own


def _run_cell(
    cell: Cell, folder: Path, files: _Files, worker_options: _WorkerOptions, report: Report
) -> None:
    path, checkpoint, failure = (
        folder / f"{cell.stem}.{suffix}" for suffix in ("json", "checkpoint", "failed.txt")
    )
    try:
        if os.path.lexists(path):
            _set_aside(path, report)
        result, checkpoint = _resumed_result(cell, checkpoint, files, worker_options, report)
        result.save(path)
    except Exception as error:
        expected = isinstance(error, InputError)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        report.failed[failure] = line = f"{cell.label}: {one_line(cause)}"
        write_atomically(failure, f"{line}\n{'' if expected else traceback.format_exc()}")
    else:
        report.done.append(path)
        checkpoint.unlink(missing_ok=True)
        # Mending an environment's code changes the hash in the name of the record of its failure.
        for old in {failure, *files[without_hash(failure.name)]} - report.failed.keys():
            old.unlink(missing_ok=True)


def _make_folder(folder: Path, cell: Cell) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot make the folder {folder}: {cause}") from None
    check_writable(folder / f"{cell.stem}.failed.txt")


def bench(
    suite: PathLike,
    out: PathLike,
    *,
    models: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Report:
    """Run every method of a suite on every target with every seed, into a file for each.

    The whole suite is checked first. Finished cells are skipped and an interrupted one goes on from
    its checkpoint. A cell that fails is recorded, and tried again the next time.

    Args:
        suite: `"quick"`, `"paper"`, `"mo-gymnasium"` or a TOML file.
        out: The folder for the results, which is made if need be.
        models: The folder with the paper's model files, which adds their instances to `"paper"`.
        workers: Threads or processes for each cell; by default all cores.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with (what is about to be done, cells finished, all cells).
    """
    folder, report = Path(out), Report()
    cells = cells_of(read_suite(suite, models))
    files: _Files = defaultdict(list)
    for path in sorted(folder.glob("[!.]*")):
        files[without_hash(path.name)].append(path)
    paths = [folder / f"{cell.stem}.json" for cell in cells]
    pending = []
    for cell, own in zip(cells, paths, strict=True):
        if done := next(filter(cell.is_done, [own, *files[without_hash(own.name)]]), None):
            report.skipped.append(done)
        else:
            pending.append(cell)
    if progress:
        progress("checking the suite", len(cells) - len(pending), len(cells))
    for entry in {id(cell.entry): cell.entry for cell in pending}.values():
        check_settings(entry)
    if pending:
        Workers(workers, scheduler).close()  # refuses wrong values before any cell runs
        _make_folder(folder, pending[0])
    report.others.extend(sorted(set(folder.glob("[!.]*.json")).difference(paths, report.skipped)))

    worker_options: _WorkerOptions = {"scheduler": scheduler}
    if workers is not None:
        worker_options["workers"] = workers
    for finished, cell in enumerate(pending, len(report.skipped)):
        if progress:
            progress(cell.label, finished, len(cells))
        _run_cell(cell, folder, files, worker_options, report)
    if progress:
        progress("finished", len(cells), len(cells))
    return report

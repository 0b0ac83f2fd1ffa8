"""Progress on standard error, results on standard output."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from mo_lss.cli.parsing import keywords
from mo_lss.errors import InputError, SimulationError
from mo_lss.files import check_writable
from mo_lss.results.result import Result
from mo_lss.results.text import one_line
from mo_lss.results.writing import is_table, refuse_overwriting_result

TABLE_FORMATS = {".md": "md", ".csv": "csv", ".tex": "tex", ".html": "html", ".htm": "html"}
#: A table or a result under such a name would be a file that no program opens.
FOREIGN_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".xlsx", ".docx")

#: Work that is over sooner shows no bar; in a log, a line is written this many seconds apart.
_DELAY, _LOG_PERIOD = 0.7, 5.0


@contextmanager
def progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """A callback that shows long work as a bar in a terminal, and as an occasional line in a log.

    Meanwhile, whatever users' code prints goes to standard error too.
    """
    terminal, stack = sys.stderr.isatty(), ExitStack()
    due = time.monotonic() + (_DELAY if terminal else _LOG_PERIOD)
    bar: Any = None
    # The current task, when it first made progress, and how much. The speed is measured from then
    # on, because the time before may have gone into compiling.
    current, since, at_first = "", 0.0, 0

    def show(task: str, done: int, total: int | None) -> None:
        nonlocal bar, due, current, since, at_first
        now, task = time.monotonic(), one_line(task)
        if task != current or done < at_first or not at_first:
            current, since, at_first = task, now, done
        if now < due:
            return
        if not terminal:
            line = f"{task}: {done:,}" + (f" of {total:,}" if total else "")
            if total and at_first < done < total:
                left = round((now - since) * (total - done) / (done - at_first))
                line += f", {left // 60}:{left % 60:02} left"
            print(line, file=sys.stderr)
            due = now + _LOG_PERIOD
            return
        if bar is None:
            bar = stack.enter_context(_bar())
        shown = bar.tasks[0] if bar.tasks else None
        if not shown or done < shown.completed or (total is None) != (shown.total is None):
            for old in bar.task_ids:
                bar.remove_task(old)
            bar.add_task(task, total=total)
        bar.update(bar.task_ids[0], description=task, completed=done, total=total)

    with redirect_stdout(sys.stderr), stack:
        yield show


def _bar() -> Any:
    from rich import progress as rich
    from rich.console import Console

    return rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TextColumn("{task.completed:,}"),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )


def check_outputs(out: str | None, plot: str | None = None, *others: str | None) -> None:
    """Refuse, before any work, files that cannot be written or that would overwrite `others`."""
    if out is not None:
        check_writable(out)
        if is_table(out):
            refuse_overwriting_result(out)
    if plot is not None:
        from mo_lss.reports.plots import check_plot_path

        check_plot_path(plot)
        refuse_overwriting_result(plot)
    written = [Path(path).resolve() for path in (out, plot) if path is not None]
    every = written + [Path(path).resolve() for path in others if path is not None]
    for path in written:
        if every.count(path) > 1:
            raise InputError(f"{path.name} is given twice, and writing it would destroy the other")


def check_result_name(out: str | None) -> None:
    """Refuse a name for a result that promises a leaderboard or a figure."""
    suffix = Path(out or "").suffix.lower()
    if suffix != ".csv" and suffix in (*TABLE_FORMATS, *FOREIGN_SUFFIXES):
        raise InputError(
            f"a result is saved as .json or .csv, not {suffix}; from the .json, "
            f"`mo-lss leaderboard` makes tables and `mo-lss plot` figures"
        )


def deliver(
    result: Result, out: str | None, plot: str | None, reference: str | None = None
) -> None:
    """Save, print and draw a result. It is printed even if saving fails."""
    try:
        if out is not None:
            result.save(out)
    finally:
        print(result)
    if plot is not None:
        from mo_lss.reports.plots import plot as draw

        draw(result, plot, reference=reference)


def evaluate(work: Callable[..., Result], given: Mapping[str, Any], *read: str | None) -> None:
    """Call `work` with the flags, and deliver its result, but never over a file in `read`."""
    flags = dict(given)
    out, plot, reference = flags.pop("out"), flags.pop("plot"), flags.get("reference")
    check_result_name(out)
    check_outputs(out, plot, reference, *read)
    try:
        with progress() as show:
            result = work(progress=show, **keywords(flags))
    except SimulationError as error:
        if error.result is None:
            raise
        path = Path(out or "mo-lss.json").with_suffix(".uncertified.json")
        with suppress(InputError):
            error.result.save(path)
            error.args = (f"{error}; the runs so far are in {path}",)
        raise
    deliver(result, out, plot, reference)

"""Telling the user how long a certification will take, and keeping its trials to its time limit."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

from mo_lss.errors import CutOff, SimulationError, warn_caller
from mo_lss.simulation.interrupts import cut_off_at, sigterm_as_ctrl_c
from mo_lss.simulation.simulator import Progress
from mo_lss.targets import trials

#: A default budget that would take longer than this many seconds gets a warning.
PATIENCE = 600.0
#: Starting up is slow, so the speed is that of the fastest span of at least this many seconds.
_SPAN = 0.5
#: Unless the case is clear, the speed is measured for this many seconds before a warning.
_WATCH = 20.0
#: The seconds that the first episodes may add to a time limit, since they load libraries.
START_UP = 5.0


@contextmanager
def trials_within(time_limit: float | None) -> Iterator[None]:
    """Within this context, a trial episode that alone outlasts the time limit is an error."""
    if not (isinstance(time_limit, Real) and time_limit > 0):  # a bad one is refused later
        yield
        return
    seconds = float(time_limit) + START_UP
    usual = trials.GUARD.set(lambda: cut_off_at(time.monotonic() + seconds))
    try:
        with sigterm_as_ctrl_c():
            yield
    except CutOff:
        raise SimulationError(
            f"a first episode of the environment, with random actions, had not ended after "
            f"{seconds:g} seconds: it hangs, or the time limit of {time_limit:g} is too short"
        ) from None
    finally:
        trials.GUARD.reset(usual)


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"


def with_time_left(progress: Progress | None, deadline: float) -> Progress | None:
    """`progress`, with the time until the `time.monotonic()` of the deadline in its text."""

    def report(task: str, done: int, total: int | None) -> None:
        minutes, seconds = divmod(max(int(deadline - time.monotonic()), 0), 60)
        if progress:
            progress(f"{task}, {minutes}:{seconds:02} left", done, total)

    return progress and report


class Stopwatch:
    """A progress callback that warns, once, if `runs` runs of each policy will take long."""

    def __init__(self, progress: Progress | None, runs: int, policies: int) -> None:
        self._progress, self._runs, self._policies = progress, runs, policies
        self._mark: tuple[str, float, int] | None = None
        self._spans: list[tuple[float, int]] = []
        self._settled = False

    def __call__(self, task: str, done: int, total: int | None) -> None:
        """Note the time, and hand the news on."""
        # Each policy's first run is made by itself, which is slower than the rest will be.
        if not self._settled and task != "piloting" and done > self._policies:
            self._note(task, done, total)
        if self._progress:
            self._progress(task, done, total)

    def _note(self, task: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if self._mark and self._mark[0] == task:
            if now - self._mark[1] < _SPAN or done <= self._mark[2]:
                return
            self._spans.append((now - self._mark[1], done - self._mark[2]))
        self._mark = task, now, done
        if not self._spans:
            return
        pace = min(seconds / runs for seconds, runs in self._spans)
        seconds = pace * (total or self._runs * self._policies)
        clear = len(self._spans) >= 3 and seconds > 3 * PATIENCE
        self._settled = clear or sum(span for span, _ in self._spans) > _WATCH
        if self._settled and seconds > PATIENCE:
            warn_caller(
                f"{self._runs:,} runs of each policy will take {'about' if total else 'up to'} "
                f"{_duration(seconds)}: give --time-limit, --precision or fewer --runs. "
                f"Ctrl-C gives what is certified so far, and --checkpoint lets you resume"
            )

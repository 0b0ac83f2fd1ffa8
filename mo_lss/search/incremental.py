"""The incremental scheme: batch after batch of strategies, each certified to a fixed precision."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from mo_lss.arguments import checked_precision
from mo_lss.errors import InputError
from mo_lss.search.pool import strategy_ids
from mo_lss.search.settings import Settings, learning_budget
from mo_lss.simulation.pilots import predict
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.tallies import Tally
from mo_lss.targets.target import Target

#: A precision that needs more runs of one strategy is refused.
_MAX_RUNS = 2**34
#: The default precision on a model, as a share of each objective's range.
_MODEL_PRECISION = 0.01
#: The same on a Gymnasium environment, whose runs cost far more.
_GYMNASIUM_PRECISION = 0.05


def batch_budget(target: Target, compiled: bool) -> tuple[int, int, int]:
    """The default (m, n, I), in which m is the strategies of a batch and I the batches."""
    _, runs, iterations = learning_budget(target, compiled)
    return 100 if compiled else 10, runs, iterations


def check_options(
    target: Target, precision: Any = None, time_limit: Any = None
) -> dict[str, object]:
    """The precision and the time limit, of which at least one must be given."""
    if precision is None and time_limit is None:
        raise InputError("the incremental scheme needs --precision, --time-limit or both")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit!r}")
    if precision is None:
        spans = np.ptp(target.bounds, axis=0)
        if not np.isfinite(spans).all():
            raise InputError("a return has no bounds to take a precision from: give --precision")
        share = _MODEL_PRECISION if target.model else _GYMNASIUM_PRECISION
        precision = np.where(spans > 0, spans, 1) * share
    return {
        "precision": checked_precision(precision, len(target.objectives)),
        "time_limit": None if time_limit is None else float(time_limit),
    }


def is_within(
    low: np.ndarray, high: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Whether each box's half-widths are within the precision. An open side is not measured."""
    below, above = np.nan_to_num(mean - low, posinf=0), np.nan_to_num(high - mean, posinf=0)
    closed = np.isfinite(low) & np.isfinite(high)
    return ((below + above) / np.where(closed, 2, 1) <= precision).all(axis=1)


def runs_needed(
    simulator: Simulator, pilot: Tally, precision: np.ndarray, interval: str, log_delta: float
) -> np.ndarray:
    """The runs after which, going by the pilot, each box is within the precision."""
    uncut = Tally(pilot.data.copy())  # more runs cannot narrow what cut runs leave open
    uncut.mean[:], uncut.m2[:] = pilot.mean[:, :1], pilot.m2[:, :1]

    def enough(runs: np.ndarray) -> np.ndarray:
        return is_within(
            *predict(simulator, uncut, runs, interval, log_delta), uncut.estimate, precision
        )

    exponent = np.full(len(pilot), math.log2(_MAX_RUNS))
    if not enough(np.exp2(exponent)).all():
        raise InputError(f"this precision needs over {_MAX_RUNS:,} runs of a strategy: relax it")
    for step in 16 / 2 ** np.arange(8):  # bisects the exponent to ⅛, which is 9% of the runs
        exponent[enough(np.exp2(exponent - step))] -= step
    return np.where(pilot.exact, 0, np.ceil(np.exp2(exponent)).astype(np.int64))


def incremental(simulator: Simulator, settings: Settings) -> Iterator[np.ndarray]:
    """The ids of I batches; under a time limit, of as many as are asked for."""
    m, is_timed = settings.strategies, settings.own["time_limit"] is not None
    for batch in itertools.count() if is_timed else range(settings.iterations):
        if batch * m >= 2**32:  # every id has been tried
            return
        yield strategy_ids(simulator.seed, batch * m, m)

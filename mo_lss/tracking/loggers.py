"""Sending a result to Weights & Biases, TensorBoard or a function.

Loggers are recognised by their methods, so neither library is imported unless it is in use.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.dominance import finite_rows, nondominated
from mo_lss.results.logs import STEP
from mo_lss.results.records import all_points
from mo_lss.results.result import Result
from mo_lss_envs.model import signs

Logger = Callable[[Result], None]


def _front(result: Result) -> list[list[float]]:
    """The means that no other mean dominates, which is what morl-baselines calls the front."""
    means = np.array([point.mean for point in all_points(result)])
    means = np.unique(means.reshape(-1, len(result.objectives)), axis=0)
    means = finite_rows(means)
    return means[nondominated(means * signs(result.objectives))].tolist()


class _ToWandb:
    """W&B's own step may never fall, and belongs to the training. So ours is logged as a value."""

    def __init__(self, run: Any) -> None:
        self._run = run
        self._defined: set[str] = set()

    def __call__(self, result: Result) -> None:
        import wandb

        logs = result.logs()
        for key in logs.keys() - self._defined - {STEP}:
            self._run.define_metric(key, step_metric=STEP)
            self._defined.add(key)
        columns = [f"objective_{k + 1}" for k in range(len(result.objectives))]
        self._run.log(logs | {"eval/front": wandb.Table(columns=columns, data=_front(result))})


def _to_tensorboard(writer: Any, result: Result) -> None:
    logs = result.logs()
    step = logs.pop(STEP)
    for key, value in logs.items():
        writer.add_scalar(key, value, step)
    if hasattr(writer, "flush"):
        writer.flush()


def _to_function(function: Callable[[dict[str, float]], object], result: Result) -> None:
    function(result.logs())


def loggers_of(log: Any) -> list[Logger]:
    """A logger for each thing that a user gave as `log`."""
    if log is None:
        return []
    if isinstance(log, list | tuple):
        return [logger for each in log for logger in loggers_of(each)]
    if hasattr(log, "define_metric") and hasattr(log, "log"):
        return [_ToWandb(log)]
    if hasattr(log, "add_scalar") and not isinstance(log, type):
        return [partial(_to_tensorboard, log)]
    if callable(log) and not isinstance(log, type):
        return [partial(_to_function, log)]
    raise InputError(
        f"log takes a W&B run, a TensorBoard writer, a function of a dict, or a list of those, "
        f"not {type(log).__name__}"
    )

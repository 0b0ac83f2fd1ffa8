"""Checks of the numbers and names that users give."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from mo_lss.errors import InputError, warn_caller

MAX_TRAINING_STEPS = 10**15


def one_of(what: str, value: Any, choices: Collection[str]) -> str:
    """`value` in lower case, if it is among the choices."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"unknown {what} {value!r}: choose from {', '.join(choices)}")
    return value.lower()


def whole_number(what: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number within the limits."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not least <= value <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def checked_seed(seed: Any, what: str = "the seed") -> int:
    """A seed as an int."""
    return whole_number(what, seed, 0, 2**63 - 1)


def checked_training_steps(steps: Any) -> int | None:
    """A number of training steps as an int, if one is given."""
    if steps is None:
        return None
    return whole_number("the training steps", steps, 0, MAX_TRAINING_STEPS)


def alpha_warnings(alpha: float) -> list[str]:
    """A message if α looks like a confidence level."""
    return [
        f"alpha is the probability of error, so {alpha:g} gives only {100 * (1 - alpha):.6g}% "
        f"confidence; for {100 * alpha:.6g}% confidence, use alpha {1 - alpha:.6g}"
    ] * (alpha > 0.5)


def checked_alpha(alpha: Any) -> float:
    """α as a float, if it lies between 0 and 1."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha must be above 0 and below 1 (0.05 is 95% confidence), not {alpha!r}"
        )
    for message in alpha_warnings(float(alpha)):
        warn_caller(message)
    return float(alpha)


def checked_precision(precision: float | Sequence[float], count: int) -> tuple[float, ...]:
    """A half-width for each objective, from one for all or one for each."""
    try:
        values = np.broadcast_to(np.asarray(precision, dtype=float), count)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"the precision is a positive number, or one for each of the {count} objectives, "
            f"not {precision!r}"
        )
    return tuple(values.tolist())

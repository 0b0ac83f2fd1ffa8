"""Whether two records of settings or of behaviour are alike, allowing for rounding and noise.

A setting is a text from `settings.py`: a few numbers as JSON, `#digest` or `#digest~rounded` for
other data, or `@digest` for an object. Behaviour is the `summary` of each of the trials.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mo_lss.legacy.targets import wrapper_settings

#: Settings that were computed may differ by this fraction from one machine to another.
_SETTING_ROUNDING = 1e-12
#: And so may rewards and observations, which are often in single precision, after some steps.
_TRIAL_ROUNDING = 1e-5
#: The numbers in a trial's summary.
_SUMMARY_LENGTH = 5

Behaviour = Sequence[Sequence[float]]


def is_exact(text: str) -> bool:
    """Whether a setting's text stands for data without fractions, which no machine rounds."""
    return not re.search("[@~.]", text)


def _is_alike(one: str, other: str) -> bool:
    if "~" in one and "~" in other:
        return one.partition("~")[2] == other.partition("~")[2]
    try:
        first, second = (np.array(json.loads(text), float) for text in (one, other))
    except (ValueError, TypeError, OverflowError):
        return one == other
    if first.shape != second.shape or (is_exact(one) and is_exact(other)):
        return one == other
    return np.allclose(first, second, _SETTING_ROUNDING, 0, equal_nan=True)


def unlike_settings(
    one: Mapping[str, str], other: Mapping[str, str], state: Collection[str]
) -> set[str]:
    """The paths at which settings differ, apart from those that either side found to be `state`.

    One side alone may find that, if noise that no seed controls changes an attribute only rarely.
    """
    within_state = tuple(path + mark for path in state for mark in ".[")
    lacking = {path for path in one.keys() ^ other.keys() if not path.startswith(within_state)}
    unequal = {path for path in one.keys() & other.keys() if not _is_alike(one[path], other[path])}
    return (lacking | unequal).difference(state)


def same_wrappers(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two lists of wrappers have the same names and settings."""
    pairs = zip(map(wrapper_settings, one), map(wrapper_settings, other), strict=False)
    return len(one) == len(other) and all(
        first[0] == second[0] and not unlike_settings(first[1], second[1], ())
        for first, second in pairs
    )


def as_behaviour(recorded: Any) -> Behaviour:
    """The summaries of trials in a record; none if it holds anything else."""
    try:
        return tuple(map(tuple, np.array(recorded, float).reshape(-1, _SUMMARY_LENGTH).tolist()))
    except (TypeError, ValueError):
        return ()


def same_behaviour(one: Behaviour, other: Behaviour) -> bool:
    """Whether trials came out alike. A side whose trials did not repeat shows nothing."""
    if not (one and other):
        return True
    first, second = np.array(one), np.array(other)
    if first.shape != second.shape:
        return False
    # Each sum is followed by that of its absolute values, and the number of steps is exact.
    scales = np.maximum(first, second)[:, [0, 2, 2, 4, 4]]
    return bool((np.abs(first - second) <= _TRIAL_ROUNDING * scales).all())

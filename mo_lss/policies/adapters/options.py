"""The options of `policies_of`, checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.utility import even_weights
from mo_lss.policies.preferences import weight_rows
from mo_lss.policies.trained.rules import DEFAULT_WEIGHTS


class Options:
    """What the user asked for, for an agent with this many objectives."""

    def __init__(self, objectives: int, weights: Any, sample: bool, max_return: Any) -> None:
        self.objectives = objectives
        self.sample = sample
        self.max_return = None if max_return is None else self._check_max_return(max_return)
        self._weights = None if weights is None else weight_rows(weights, objectives)

    def weights(self, support: Iterable[Any] = ()) -> np.ndarray:
        """Return the weight vectors as rows. `support` holds the agent's own."""
        if self._weights is not None:
            return self._weights
        rows = list(even_weights(self.objectives, DEFAULT_WEIGHTS))
        for row in support:
            if not np.isclose(rows, row, atol=1e-6).all(axis=1).any():
                rows.append(row)
        return np.array(rows, dtype=float)

    def _check_max_return(self, max_return: Any) -> np.ndarray:
        values = _numbers(max_return)
        if values.shape not in ((), (self.objectives,)) or np.isnan(values).any():
            raise InputError(
                f"max_return must be {self.objectives} numbers, one for each objective"
            )
        return values


def _numbers(values: Any) -> np.ndarray:
    """Return a copy as floats, or an empty array if the values are not numbers."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)

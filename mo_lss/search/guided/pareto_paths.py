"""The whole Pareto front of a learnt graph in which nothing is random, convex or not."""

from __future__ import annotations

import numpy as np

from mo_lss.fronts.dominance import nondominated
from mo_lss.search.guided.graph import Snapshot, inner, kernel

#: A label is a path from the start: its last state and pair, the label before, and so on.
_STATE, _PAIR, _PARENT, _STEPS, _RIVAL = range(5)
_MAX_LABELS, _MAX_RIVALS = 4_000_000, 128
_DROPPED = -2


@inner
def _admit(
    labels: np.ndarray, values: np.ndarray, newest: np.ndarray, label: int, same_time: bool
) -> bool:
    """List a label at its state unless one there is as good; drop its peers that it beats."""
    state, steps = labels[label, _STATE], labels[label, _STEPS]
    rival, rivals = newest[state], 0
    while rival >= 0 and not (same_time and labels[rival, _STEPS] < steps):
        no_worse = no_better = True
        for k in range(values.shape[1]):
            no_worse &= values[label, k] >= values[rival, k]
            no_better &= values[label, k] <= values[rival, k]
        rivals += 1
        if no_better or rivals > _MAX_RIVALS:
            return False
        if no_worse and labels[rival, _STEPS] == steps:
            labels[rival, _PARENT] = _DROPPED
        rival = labels[rival, _RIVAL]
    labels[label, _RIVAL], newest[state] = newest[state], label
    return True


@kernel
def _search(
    seen: Snapshot, gamma: float, horizon: int, same_time: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Breadth-first label search: the labels, their returns, and which are whole episodes."""
    n, d = len(seen.start), seen.rewards.shape[1]
    labels, values = np.empty((_MAX_LABELS, 5), np.int32), np.empty((_MAX_LABELS, d))
    newest, whole = np.full(n, -1, np.int32), np.zeros(_MAX_LABELS, np.bool_)
    labels[0], values[0], newest[0] = (0, -1, -1, 0, -1), 0.0, 0
    head, size = -1, 1
    while head + 1 < size:
        head += 1
        if whole[head] or labels[head, _PARENT] == _DROPPED:
            continue
        state, steps = labels[head, _STATE], labels[head, _STEPS]
        for pair in range(seen.first_pair[state], seen.first_pair[state + 1]):
            to = seen.successor[seen.first_edge[pair]]
            if to > n or size == _MAX_LABELS:
                continue
            labels[size] = (np.int64(to), np.int64(pair), head, steps + 1, -1)
            for k in range(d):
                values[size, k] = values[head, k] + gamma**steps * seen.rewards[pair, k]
            whole[size] = to == n or steps + 1 == horizon
            if whole[size] or _admit(labels, values, newest, size, same_time):
                size += 1
    return labels[:size], values[:size], np.flatnonzero(whole[:size])


@kernel
def _rows(labels: np.ndarray, label: int) -> np.ndarray:
    rows = np.empty((labels[label, _STEPS], 3), np.int64)
    for step in range(len(rows) - 1, -1, -1):
        parent = labels[label, _PARENT]
        rows[step] = (step, np.int64(labels[parent, _STATE]), np.int64(labels[label, _PAIR]))
        label = parent
    return rows


@kernel
def spread_out(points: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows: the best in each column, then always the point least well covered."""
    n, d = points.shape
    unit = np.empty((d, n), np.float32)
    for k in range(d):
        low, high = points[:, k].min(), points[:, k].max()
        unit[k] = (points[:, k] - low) / (high - low if high > low else 1.0)
    gap, excess = np.full(n, np.inf, np.float32), np.empty(n, np.float32)
    chosen = np.zeros(n, np.bool_)
    for turn in range(most):
        row = unit[turn].argmax() if turn < d else gap.argmax()
        if turn >= d and gap[row] <= 0:
            break
        chosen[row], excess[:] = True, -np.inf
        for k in range(d):
            column, level = unit[k], unit[k, row]
            for i in range(n):
                excess[i] = max(excess[i], column[i] - level)
        for i in range(n):
            gap[i] = min(gap[i], excess[i])
    return np.flatnonzero(chosen)


def pareto_paths(seen: Snapshot, gamma: float, horizon: int, most: int) -> list[np.ndarray]:
    """The rows (step count, state, pair) of up to `most` non-dominated episodes.

    Where the graph is small, only paths of equal length compete for a state, which is exact.
    Otherwise a path also gives way to a shorter one that has earned as much.
    """
    same_time = len(seen.tries) * horizon <= _MAX_LABELS // 2
    labels, values, whole = _search(seen, gamma, horizon, same_time)
    if len(whole) > 8 * most and values.shape[1] > 3:  # a full filter would be quadratic
        whole = whole[spread_out(values[whole], most)]
    whole = whole[nondominated(values[whole])]
    if len(whole) > most:
        whole = whole[spread_out(values[whole], most)]
    return [_rows(labels, label) for label in whole]

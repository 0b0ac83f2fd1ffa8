"""Weighted value iteration: the value vector of a strategy that is best for given weights."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.exploring import Graph
from mo_lss_envs.compiling import specialise

HAS_MODEL_SLOTS = True
OBJECTIVES = 0

#: One weighting may visit this many transitions.
MAX_WORK = 3 * 10**10
#: A problem without a horizon gets at least this many sweeps to converge.
LEAST_SWEEPS = 10_000
#: All the changes that are too small to pass on add up to about this share of a value.
_LAG = 1e-9
_SETTLED = 1e-6
_SLICE = 10**8


def _list_sources(first_choice: Any, first_move: Any, successor: Any) -> tuple[Any, Any]:
    """For each state, the states with a move to it, in the form of `Graph.first_choice`."""
    n = len(first_choice) - 1
    first, latest = np.zeros(n + 2, np.uint32), np.zeros(n, np.int64)
    sources = np.zeros(0, np.uint32)
    for filling in range(2):
        for state in range(n):
            mark = filling * n + state + 1
            for move in range(first_move[first_choice[state]], first_move[first_choice[state + 1]]):
                to = successor[move]
                if latest[to] != mark:
                    latest[to] = mark
                    if filling:
                        sources[first[to + 1]] = state
                    first[to + 2 - filling] += 1
        if not filling:
            for state in range(n):
                first[state + 2] += first[state + 1]
            sources = np.zeros(first[n + 1], np.uint32)
    return first, sources


def _back_up(state: Any, graph: Any, gain: Any, gamma: Any, values: Any, row: Any) -> None:
    """Put the value of a state's best choice in `row` of the fresh values, last the weighted one."""
    first_choice, reward, first_move, successor, probability = graph
    vectors, weighted, fresh = values
    best, chosen = -np.inf, first_choice[state]
    move = np.uint64(first_move[chosen])
    for choice in range(first_choice[state], first_choice[state + np.uint32(1)]):
        total, end = 0.0, first_move[choice + np.uint32(1)]
        while move < end:
            total += probability[move] * weighted[successor[move]]
            move += np.uint64(1)
        total = gain[choice] + gamma * total
        chosen = choice if total > best else chosen
        best = max(best, total)
    for k in range(OBJECTIVES):
        total = 0.0
        for move in range(first_move[chosen], first_move[chosen + np.uint32(1)]):
            total += probability[move] * vectors[successor[move], k]
        fresh[row, k] = reward[chosen, k] + gamma * total
    fresh[row, OBJECTIVES] = best


def _sweep(
    graph: Any, sources: Any, gain: Any, values: Any, marks: Any, layers: Any, settings: Any
) -> tuple[int, int]:
    """Back up the stale states, sweep by sweep. Returns the sweeps left, and the work done.

    With `layers`, sweep t computes the values of step t from those of step t + 1. Without, time
    does not matter and each new value is used at once. No sweeps are left once nothing changes.
    """
    first_choice, _, first_move, _, _ = graph
    (first_source, source), (vectors, weighted, fresh), (stale, changed) = sources, values, marks
    left, gamma, lag = settings
    timed, work = len(layers) > 0, 0
    while left > 0 and work < _SLICE:
        left -= 1
        count = layers[min(left, len(layers) - 1)] if timed else len(weighted)
        changes = 0
        for back in range(count):
            state = np.uint32(count - 1 - back)
            if not stale[state]:
                continue
            stale[state] = False
            row = np.uint32(changes if timed else 0)
            _back_up(state, graph, gain, gamma, values, row)
            work += 4 + first_move[first_choice[state + 1]] - first_move[first_choice[state]]
            moved = False
            for k in range(OBJECTIVES):
                moved |= abs(fresh[row, k] - vectors[state, k]) > lag * abs(fresh[row, k])
            if moved:
                changed[changes] = state
                changes += 1
                if not timed:
                    _commit(state, row, values)
                    _mark(state, first_source, source, stale)
        work += count // 4
        if changes == 0:
            return 0, work
        if timed:
            most = 2 * changes > count
            if most:
                stale[:] = True
            for at in range(changes):
                _commit(changed[at], np.uint32(at), values)
                if not most:
                    _mark(changed[at], first_source, source, stale)
    return left, work


def _commit(state: Any, row: Any, values: Any) -> None:
    vectors, weighted, fresh = values
    for k in range(OBJECTIVES):
        vectors[state, k] = fresh[row, k]
    weighted[state] = fresh[row, OBJECTIVES]


def _mark(state: Any, first_source: Any, source: Any, stale: Any) -> None:
    for at in range(first_source[state], first_source[state + np.uint32(1)]):
        stale[source[at]] = True


class Solver:
    """Solves one graph for any weights, from any number of threads.

    A `horizon` of None asks for the total reward of unending runs, for which values get `patience`
    sweeps to converge. Setting `stopped` makes every thread give up.
    """

    def __init__(self, graph: Graph, horizon: int | None, gamma: float, patience: int = 0) -> None:
        self.graph, self.horizon, self.gamma = graph, horizon, float(gamma)
        self.patience = max(patience, LEAST_SWEEPS)
        self.stopped = threading.Event()
        arguments = graph.first_choice, graph.first_move, graph.successor
        self._sources = specialise(_list_sources, {}, *arguments)(*arguments)
        self._loop: Callable[..., Any] | None = None
        mixed = horizon is None and graph.reward.min() < 0 < graph.reward.max()
        self._costs = np.minimum(graph.reward, 0) if mixed else None

    def best(self, weights: np.ndarray) -> np.ndarray:
        """The expected return of a strategy that maximises its product with `weights`."""
        n, d = self.graph.states, len(weights)
        values = np.zeros((n, d)), np.zeros(n), np.empty((n, d + 1))
        if self.horizon is not None:
            self._iterate(self.graph.reward, weights, values, self.horizon)
            return self._at_start(values)
        # From zero, a strategy could idle, take a gain at the last moment and so dodge the costs
        # that follow it. From the least costs that each state must bear, none can.
        if self._costs is not None:
            self._iterate(self._costs, weights, values, self.patience)
        self._iterate(self.graph.reward, weights, values, self.patience // 2)
        halfway = self._at_start(values)
        if not self._converged(values, weights, halfway):
            raise InputError(
                f"the values still change after {self.patience:,} steps: an expected reward is "
                f"infinite, or it needs a longer --horizon"
            )
        return self._at_start(values)

    def _converged(self, values: Any, weights: np.ndarray, halfway: np.ndarray) -> bool:
        self._iterate(self.graph.reward, weights, values, self.patience // 2)
        final = self._at_start(values)
        return bool(weights @ np.abs(final - halfway) <= _SETTLED * (weights @ np.abs(final)))

    def _at_start(self, values: Any) -> np.ndarray:
        return values[0][self.graph.starts].mean(axis=0)

    def _iterate(self, reward: np.ndarray, weights: np.ndarray, values: Any, left: int) -> None:
        g = self.graph
        graph = g.first_choice, reward, g.first_move, g.successor, g.probability
        marks = np.ones(g.states, np.bool_), np.empty(g.states, np.uint32)
        layers = g.layers[:0] if self.horizon is None else g.layers
        gain = np.einsum("cd,d->c", reward, weights)
        arrays = graph, self._sources, gain, values, marks, layers
        lag, work = max(_LAG / left, 1e-14), 0
        if self._loop is None:
            self._loop = specialise(_sweep, {"OBJECTIVES": len(weights)}, *arrays, (0, 0.0, 0.0))
        while left and not self.stopped.is_set():
            left, done = self._loop(*arrays, (left, self.gamma, lag))
            work += done
            if left and work > MAX_WORK:
                raise InputError(
                    f"the values still change after {MAX_WORK:,} transitions, the exact solver's "
                    f"limit: shorten the horizon"
                )

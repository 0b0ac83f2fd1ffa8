"""Dynamic programming in a snapshot of the learnt graph, for one weight vector.

Arrays of values have two entries after the states': for END and for BEYOND. A plan has a row for
each step count, or one row for all, and gives each state the index of a pair, or −1 for none.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mo_lss.search.guided.graph import Snapshot, inner, kernel


@inner
def _ahead(seen: Snapshot, values: np.ndarray, pair: int) -> float:
    total = 0.0
    for edge in range(seen.first_edge[pair], seen.first_edge[pair + 1]):
        total += seen.chance[edge] * values[seen.successor[edge]]
    return total


@inner
def _sweep(
    seen: Snapshot,
    gains: np.ndarray,
    discount: float,
    values: np.ndarray,
    choices: np.ndarray,
    states: np.ndarray,
    backwards: bool,
) -> float:
    change = 0.0
    for turn in range(len(states)):
        state = states[len(states) - 1 - turn if backwards else turn]
        best, choice = values[state], choices[state]
        for pair in range(seen.first_pair[state], seen.first_pair[state + 1]):
            value = gains[pair] + discount * _ahead(seen, values, pair)
            if value > best:
                best, choice = value, np.int32(pair)
        change = max(change, best - values[state])
        values[state], choices[state] = best, choice
    return change


@kernel
def improve(
    seen: Snapshot,
    gains: np.ndarray,
    discount: float,
    values: np.ndarray,
    tolerance: float,
    most_sweeps: int,
    busy: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Raise `values` from below by Gauss–Seidel sweeps: a stationary plan, and if it has settled.

    From below, a state changes its action only for a strictly better one, so the plan never
    idles in a cycle that merely ties with making progress. Three sweeps in four visit only the
    `busy` states.
    """
    n = len(seen.start)
    plan = np.full((1, n), -1, np.int32)
    everything = np.arange(n)
    for sweep in range(most_sweeps):
        states = everything if sweep % 4 == 0 else busy
        change = _sweep(seen, gains, discount, values, plan[0], states, sweep % 3 != 2)
        if change <= tolerance and len(states) == n:
            return plan, True
    return plan, False


@inner
def _step_back(
    seen: Snapshot,
    gains: np.ndarray,
    gamma: float,
    later: np.ndarray,
    now: np.ndarray,
    plan: np.ndarray,
    depth: np.ndarray,
    t: int,
) -> None:
    fear = now[-1]
    for state in range(len(depth)):
        if depth[state] <= t:
            usual = plan[t + 1, state] if t + 1 < len(plan) else -1
            best, choice = -np.inf, -1
            for pair in range(seen.first_pair[state], seen.first_pair[state + 1]):
                value = gains[pair] + gamma * _ahead(seen, later, pair)
                value += 1e-10 * abs(value) if pair == usual else 0.0
                if value > best:
                    best, choice = value, pair
            now[state], plan[t, state] = best if choice >= 0 else fear, choice


@kernel
def over_horizon(
    seen: Snapshot, gains: np.ndarray, gamma: float, fear: float, depth: np.ndarray, horizon: int
) -> np.ndarray:
    """The best plan by backward induction. Where actions tie, it keeps to one over time."""
    n = len(seen.start)
    plan = np.full((horizon, n), -1, np.int32)
    later, now = np.zeros(n + 2), np.zeros(n + 2)
    for t in range(horizon - 1, -1, -1):
        now[-1] = fear
        _step_back(seen, gains, gamma, later, now, plan, depth, t)
        later, now = now, later
    return plan


@kernel
def follow(
    seen: Snapshot, plan: np.ndarray, gamma: float, horizon: int, slip: float, least: float
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """Push the start distribution through a plan, dropping chances under `least`.

    Returns the expected return, the chances of reaching the horizon and of leaving the plan, and
    the rows (step count, state, pair) that are used; for a stationary plan, one row a state.

    A pair tried n times may have outcomes not seen yet. To meet the states that those could lead
    to, it is taken to behave like one of the state's other pairs with chance `slip`/(n + 1).
    """
    n = len(seen.start)
    total = np.zeros(seen.rewards.shape[1])
    mass, arriving = np.zeros(n + 2), np.zeros(n + 2)
    mass[:n] = seen.start
    active, listed = [np.int64(s) for s in np.flatnonzero(seen.start)], np.zeros(n, np.bool_)
    used: list[Any] = [(0, 0, 0) for _ in range(0)]
    discount, lost = 1.0, 0.0
    for t in range(horizon):
        reached: list[Any] = [0 for _ in range(0)]
        for state in active:
            here, chosen = mass[state], plan[min(t, len(plan) - 1), state]
            mass[state] = 0.0
            if here < least or chosen < 0:
                lost += here
                continue
            if len(plan) > 1 or not listed[state]:
                listed[state] = True
                used.append((t, state, np.int64(chosen)))
            for k in range(len(total)):
                total[k] += discount * here * seen.rewards[chosen, k]
            first, last = np.int64(seen.first_pair[state]), np.int64(seen.first_pair[state + 1])
            stray = here * min(slip / (seen.tries[chosen] + 1), 0.5) / (last - first)
            if stray < least:
                first, last = chosen, chosen + 1
            for pair in range(first, last):
                share = here - stray * (last - first - 1) if pair == chosen else stray
                for edge in range(seen.first_edge[pair], seen.first_edge[pair + 1]):
                    to = np.int64(seen.successor[edge])
                    if arriving[to] == 0.0 and to < n:
                        reached.append(to)
                    arriving[to] += share * seen.chance[edge]
        active, mass, arriving, discount = reached, arriving, mass, discount * gamma
        if not active:
            break
    rows = np.empty((len(used), 3), np.int64)
    for row, entry in enumerate(used):
        rows[row, 0], rows[row, 1], rows[row, 2] = entry
    return total, mass[:n].sum(), lost + mass[n + 1] + arriving[n + 1], rows

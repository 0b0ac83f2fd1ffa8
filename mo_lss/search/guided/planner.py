"""From the learnt graph and a weight vector to a policy that can be handed out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mo_lss.policies.hashing import CLOCK
from mo_lss.policies.table import MAX_ENTRIES, TablePolicy, fingerprints
from mo_lss.search.guided.graph import DEPTH, N_STATES, Graph, settle_depths, snapshot
from mo_lss.search.guided.planning import follow, improve, over_horizon
from mo_lss.search.pool import strategy_ids
from mo_lss.simulation.episodes import ENDLESS
from mo_lss.simulation.simulator import Simulator

#: Edges × steps of backward induction that are always worth it, and that are if the horizon binds.
_CHEAP, _AFFORDABLE = 2e7, 4e8
#: The most edges that the sweeps of one stationary plan may visit.
_SWEEP_WORK = 2e8
#: A try is charged this share of a typical return, divided by the pair's tries.
CAUTION = 0.3
#: States that a policy reaches with a smaller chance are left to its hash.
RARE = 1e-6


@dataclass(frozen=True)
class Aim:
    """A weight vector, and the size of a typical weighted return near its optimum."""

    weights: np.ndarray
    scale: float


@dataclass(frozen=True)
class Plan:
    """What a plan earns in the learnt graph, and its rows (step count, state, pair).

    `wide` has the rows that it may come to need, and `narrow` those that it is known to.
    """

    value: np.ndarray
    narrow: np.ndarray
    wide: np.ndarray


class Planner:
    """Plans in the graph as it is now, wary of whatever has been tried rarely or never."""

    def __init__(self, simulator: Simulator, graph: Graph) -> None:
        self._simulator = simulator
        self.seen = snapshot(graph)
        settle_depths(graph, self.seen)
        count = graph.sizes[N_STATES]
        self._keys, self._depth = graph.keys[:count], graph.states[:count, DEPTH].copy()
        self.gamma, self.horizon = simulator.target.gamma, simulator.target.horizon or ENDLESS
        self.edges = max(len(self.seen.successor), 1)

    def _gains(self, aim: Aim, caution: float) -> np.ndarray:
        return self.seen.rewards @ aim.weights - caution * aim.scale / self.seen.tries

    def _fear(self, aim: Aim) -> float:
        """The value of a state that is left to the hash: as good as nothing, less some costs."""
        costs = self._simulator.target.bounds[0] < 0
        return -aim.scale * (4.0 if costs.any() else 1e-3)

    def stationary(self, aim: Aim, caution: float) -> tuple[np.ndarray, bool]:
        """The best plan that ignores the step count, and whether its values settled."""
        seen, fear = self.seen, self._fear(aim)
        values = np.full(len(seen.start) + 2, fear - 10 * aim.scale)
        values[:-2][seen.first_pair[1:] == seen.first_pair[:-1]] = fear
        values[-2:] = 0.0, fear
        sweeps = int(np.clip(_SWEEP_WORK / self.edges, 12, 2 * self.horizon + 12))
        discounts = np.full(len(seen.tries), min(self.gamma, 1 - 1e-9))
        return improve(seen, self._gains(aim, caution), discounts, values, 1e-4 * aim.scale, sweeps)

    def timed(self, aim: Aim, caution: float) -> np.ndarray:
        """The best plan that sees the step count."""
        gains, fear = self._gains(aim, caution), self._fear(aim)
        return over_horizon(self.seen, gains, self.gamma, fear, self._depth, self.horizon)

    def choose(self, aim: Aim, caution: float = CAUTION, *, thorough: bool = False) -> np.ndarray:
        """A stationary plan, unless the horizon binds. With `thorough`, look even if it seems not to."""
        work = self.edges * self.horizon
        plan, settled = self.stationary(aim, caution)
        if work > _AFFORDABLE or self._simulator.target.open_ended:
            return plan
        value, cut, _ = follow(self.seen, plan, self.gamma, self.horizon, 0.0, RARE)
        if settled and cut < 2e-3 and work > _CHEAP and not thorough:
            return plan
        timed = self.timed(aim, caution)
        lost = self._lost(plan) - self._lost(timed)
        gain = (self.value(timed) - value) @ aim.weights
        return timed if abs(gain) > 1e-3 * aim.scale or abs(lost) > 1e-3 else plan

    def _lost(self, plan: np.ndarray) -> float:
        return float(self.seen.start @ (plan[0] < 0))

    def value(self, plan: np.ndarray) -> np.ndarray:
        """What a plan earns in the learnt graph."""
        return follow(self.seen, plan, self.gamma, self.horizon, 0.0, RARE)[0]

    def traced(self, plan: np.ndarray) -> Plan:
        """A plan with only the rows that it needs."""
        value, _, narrow = follow(self.seen, plan, self.gamma, self.horizon, 0.0, RARE)
        return Plan(value, narrow, follow(self.seen, plan, self.gamma, self.horizon, 1.0, RARE)[2])

    def policy(self, rows: np.ndarray, number: int) -> TablePolicy:
        """The table of rows (step count, state, pair), with timed entries only where they differ."""
        steps, states, pairs = rows[:MAX_ENTRIES].T
        _, first, inverse = np.unique(states, return_index=True, return_inverse=True)
        odd = pairs != pairs[first][inverse]
        timed = self._keys[states[odd]] + (steps[odd] + 1).astype(np.uint64) * np.uint64(CLOCK)
        keys = np.r_[timed, self._keys[states[first]]]
        ranks = self.seen.rank[np.r_[pairs[odd], pairs[first]]]
        simulator = self._simulator
        fallback = int(strategy_ids(simulator.seed, 2**31 + number, 1)[0])
        space, prints = simulator.target.action_space, fingerprints(keys)
        return TablePolicy(fallback, space, prints, ranks, timed=bool(odd.any()), **simulator.view)

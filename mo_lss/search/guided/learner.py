"""The learner: spends runs on one weight vector at a time, planning afresh in between."""

from __future__ import annotations

import numpy as np

from mo_lss.search.guided import acting
from mo_lss.search.guided.drivers import CompiledDriver, GymnasiumDriver
from mo_lss.search.guided.graph import (
    DEPTH,
    FULL,
    N_EDGES,
    N_PAIRS,
    N_STATES,
    VARIED,
    from_arrays,
    new_graph,
    settle_depths,
    snapshot,
    to_arrays,
)
from mo_lss.search.guided.planning import improve
from mo_lss.simulation.checkpoints import Arrays
from mo_lss.simulation.episodes import ENDLESS
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage, phase_key

#: The share of random actions, and each pair's imagined tries with the optimistic outcome.
NOISE, DOUBT = 0.02, 0.1
_SWEEP_WORK = 4e7
_MOST_STEPS_AT_ONCE = 2_000_000


class Learner:
    """Grows the graph.

    Attributes:
        runs: The runs spent on learning.
        steps: The steps.
        random: Whether a run may have drawn a random number.
        finished: Whether it is certain that nothing is left to learn.
    """

    def __init__(self, simulator: Simulator, max_states: int, actions: int) -> None:
        target = simulator.target
        self._simulator, d = simulator, len(target.objectives)
        self._horizon = target.horizon or ENDLESS
        self.graph = new_graph(max_states, d, actions)
        self._mind = acting.Mind(
            weights=np.zeros(d),
            attitude=np.zeros(6),
            values=np.zeros(max_states),
            trail=np.zeros(min(self._horizon, acting.MAX_TRAIL), np.int32),
            episode=np.zeros(3, np.int64),
        )
        driver = CompiledDriver if simulator.compiled else GymnasiumDriver
        self._drive = driver(simulator, self.graph, self._mind)
        self.runs = self.steps = self._rounds = 0
        self.random = self.finished = False

    @property
    def full(self) -> bool:
        """Whether the memory cap was reached."""
        return bool(self.graph.sizes[FULL])

    @property
    def varied(self) -> bool:
        """Whether some start or action has been seen to have two outcomes."""
        return bool(self.graph.sizes[VARIED])

    def _hopes(self) -> np.ndarray:
        """The most that each objective may still pay: its bound, or well above what was seen."""
        best = self.graph.rewards[: self.graph.sizes[N_PAIRS]].max(axis=0, initial=0)
        target = self._simulator.target
        pays = [max(np.multiply(o.step, o.sign)) > 0 for o in target.objectives]
        bound = np.where(np.isfinite(target.bounds[1]), target.bounds[1], 4 * best + 1)
        return np.where(
            pays, np.maximum(np.minimum(bound, 100 * best + 1e9 * (best == 0)), best), 0
        )

    def _replan(self) -> None:
        """Solve the optimistic values anew, since lowering them by backups alone takes long."""
        graph, mind = self.graph, self._mind
        hope, fear, doubt, discount = mind.attitude[: acting.NOISE]
        seen = snapshot(graph)
        settle_depths(graph, seen)
        count = len(seen.start)
        in_reach = graph.states[:count, DEPTH] < self._horizon
        self.finished = not (self.random or (seen.untried & in_reach).any())
        trust = seen.tries / (seen.tries + doubt)
        gains = trust * (seen.rewards @ mind.weights) + (1 - trust) * hope
        floor = min(gains.min(initial=0), 0) * min(self._horizon, count) + fear
        values = np.r_[np.where(in_reach, np.where(seen.untried, hope, floor), 0.0), 0.0, fear]
        sweeps = int(np.clip(_SWEEP_WORK / max(len(seen.successor), 1), 8, self._horizon + 8))
        tolerance = 1e-4 * (abs(hope) + np.abs(gains).mean()) if mind.weights.any() else 0.0
        improve(seen, gains, trust * discount, values, tolerance, sweeps)
        # States that the sweeps did not reach are left to the backups, which need optimism.
        mind.values[:count] = np.where(values[:count] > floor, values[:count], max(floor, fear))

    def learn(self, weights: np.ndarray | None, scale: float, runs: int, steps: int) -> None:
        """Learn until `runs` or `steps` are spent in all.

        Without weights, head for the nearest untried action, for as long as nothing is random.
        """
        simulator, mind = self._simulator, self._mind
        while self.runs < runs and self.steps < steps and not self.finished:
            if weights is None:
                if self.random or self.full:
                    return
                mind.weights[:], mind.attitude[:] = 0, (1, 0, 0, 0.99, 0, self._horizon)
            else:
                discount = min(simulator.target.gamma, 1 - 0.01 / self._horizon)
                noise, doubt = (NOISE, DOUBT) if self.random else (NOISE, 0)
                mind.weights[:] = weights
                hope = weights @ self._hopes()
                mind.attitude[:] = hope, -2 * scale, doubt, discount, noise, self._horizon
            if self.graph.sizes[N_STATES]:
                self._replan()
            if self.finished:
                return
            # Planning costs about as much as one step for every few edges.
            quota = int(max(self.graph.sizes[N_EDGES] // 2, self.steps // 50, 1))
            quota = min(quota, steps - self.steps, _MOST_STEPS_AT_ONCE + quota // 4)
            key = phase_key(simulator.seed, Stage.LEARN, self._rounds)
            mind.episode[acting.DICE] = key >> 1
            made, taken, drew = self._drive(key, runs - self.runs, quota)
            self._count(made, taken)
            self._rounds, self.random = self._rounds + 1, self.random or drew or self.varied

    def _count(self, runs: int, steps: int) -> None:
        self.runs, self.steps = self.runs + runs, self.steps + steps
        self._simulator.runs += runs
        self._simulator.steps += steps
        self._simulator.advance(runs)

    def to_arrays(self) -> Arrays:
        """All that it has learnt, for a checkpoint."""
        counts = [self.runs, self.steps, self._rounds, self.random, self.finished]
        return to_arrays(self.graph) | {"counts": np.array(counts)}

    def restore(self, arrays: Arrays) -> None:
        """Go on from what `to_arrays` gave."""
        from_arrays(self.graph, arrays)
        runs, steps, self._rounds, random, finished = arrays["counts"].tolist()
        self.random, self.finished = bool(random), bool(finished)
        self._count(runs, steps)

"""The learner: spends runs on exploring the graph, and on practising one weight vector."""

from __future__ import annotations

import numpy as np

from mo_lss.search.guided.aiming import Aim, Scales
from mo_lss.search.guided.discrete import acting
from mo_lss.search.guided.discrete.drivers import CompiledDriver, GymnasiumDriver
from mo_lss.search.guided.discrete.graph import (
    DEPTH,
    FULL,
    N_EDGES,
    N_PAIRS,
    N_STATES,
    VARIED,
    estimate,
    fewest_tries,
    from_arrays,
    new_graph,
    to_arrays,
)
from mo_lss.search.guided.episodes import Episodes
from mo_lss.search.guided.value_iteration import improve
from mo_lss.simulation.checkpoints import Arrays
from mo_lss.simulation.gymnasium.plain_loop import ENDLESS
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage, phase_key

#: The share of random actions while exploring.
NOISE = 0.02
#: While practising: the charge and the bonus for a first try, in typical returns per step.
CHARGE, BONUS = 0.5, 1.5
#: Exploring wants each pair tried this share as often as the average pair, but at most so often.
#: The share is larger through Python, where the budget is a hundredth of that of compiled runs.
_FAIR_SHARE, _MOST_TRIES = {True: 0.03, False: 0.1}, 1000
_SWEEP_WORK = 1e7
_STEPS_AT_ONCE = {True: 2_000_000, False: 50_000}


class Learner:
    """Grows the graph, on the compiled model or else through `episodes`, rounded to `grid`.

    Attributes:
        runs: The runs spent on learning.
        steps: The steps.
        random: Whether a run may have drawn a random number.
        exhausted: Whether every action within the horizon's reach has been tried.
    """

    def __init__(
        self,
        simulator: Simulator,
        max_states: int,
        episodes: Episodes | None,
        grid: tuple[float, ...] | None,
    ) -> None:
        target = simulator.target
        self._simulator, self.grid, d = simulator, grid, len(target.objectives)
        self._horizon = target.horizon or ENDLESS
        actions = episodes.actions.count if episodes else target.action_space.n
        self.graph = new_graph(max_states, d, int(actions or 0))
        self._policy = acting.LearningPolicy(
            weights=np.zeros(d),
            settings=np.zeros(acting.HORIZON + 1),
            values=np.zeros(max_states),
            guide=np.zeros((0, 0), np.int32),
            trail=np.zeros(min(self._horizon, acting.MAX_TRAIL), np.int32),
            episode=np.zeros(acting.LAST_CHANGE + 1, np.int64),
        )
        self._drive = (
            GymnasiumDriver(episodes, self.graph, grid, random=not simulator.declared_deterministic)
            if episodes
            else CompiledDriver(simulator, self.graph, self._policy)
        )
        self.runs = self.steps = self._rounds = 0
        self.random = self.exhausted = False

    @property
    def full(self) -> bool:
        """Whether the memory cap was reached."""
        return bool(self.graph.sizes[FULL])

    @property
    def varied(self) -> bool:
        """Whether some start or action has been seen to have two outcomes."""
        return bool(self.graph.sizes[VARIED])

    @property
    def finished(self) -> bool:
        """Whether it is certain that nothing is left to learn."""
        return self.exhausted and not (self.random or self.full)

    @property
    def length(self) -> float:
        """The mean steps of a run so far."""
        return max(self.steps / max(self.runs, 1), 1.0)

    @property
    def _rewards(self) -> np.ndarray:
        return self.graph.rewards[: self.graph.sizes[N_PAIRS]]

    def scales(self) -> Scales:
        """The objectives' scales, by the rewards seen so far."""
        return Scales(self._simulator.target, self._rewards)

    def _optimism(self, aim: Aim) -> float:
        """The most that a run may still earn: by the bounds, or well above what was seen."""
        target = self._simulator.target
        pays = np.array([max(np.multiply(o.step, o.sign)) > 0 for o in target.objectives])
        most = np.where(pays, np.maximum(target.bounds[1], 0), 0.0) * aim.weights
        for k in np.flatnonzero(np.isinf(most)):
            largest = self._rewards[:, k].max(initial=0) * aim.weights[k]
            most[k] = max(20 * largest, 2 * aim.scale)
        return float(most.sum())

    def _plan_optimistically(self) -> bool:
        """Solve the values anew, since lowering them by backups alone takes long.

        Returns whether some pair within the horizon's reach still lacks tries.
        """
        graph, policy = self.graph, self._policy
        entries = [acting.OPTIMISM, acting.ENOUGH, acting.PENALTY, acting.DISCOUNT]
        optimism, enough, penalty, discount = policy.settings[entries]
        model, tries = estimate(graph), fewest_tries(graph)
        count = len(model.start)
        in_reach = graph.states[:count, DEPTH] < self._horizon
        self.exhausted, wanted = bool(tries[in_reach].all()), (tries < enough) & in_reach
        gains = model.rewards @ policy.weights
        floor = gains.min(initial=0) * min(self._horizon, count) + penalty
        values = np.r_[np.where(wanted, optimism, floor * in_reach), 0.0, penalty]
        if wanted.any():
            sweeps = int(np.clip(_SWEEP_WORK / max(len(model.successor), 1), 8, self._horizon + 8))
            tolerance = 1e-3 * (abs(optimism) + np.abs(gains).mean()) * policy.weights.any()
            improve(model, gains, discount, values, tolerance, sweeps, np.arange(count))
            policy.values[:count] = np.maximum(values[:count], floor)
        return bool(wanted.any())

    def explore(self, aim: Aim | None, penalty: float, runs: int, steps: int) -> None:
        """Go for pairs with too few tries, valued at the most that they could pay.

        Stops when none is left, or `runs` or `steps` are spent in all. Without an aim, it heads
        for the nearest untried pair, for as long as nothing is random.

        One try is enough at first. But one try of a coin shows one side, and whatever lies behind
        the other would stay unknown for good. So the tries that are enough grow with the steps.
        While first tries still find new states they come first, or a long way is never gone.
        """
        policy, discount = self._policy, min(self._simulator.target.gamma, 1 - 0.01 / self._horizon)
        growing = True
        while self.runs < runs and self.steps < steps and not self.full:
            if aim is None and self.random:
                return
            share, pairs = _FAIR_SHARE[self._simulator.compiled], self.graph.sizes[N_PAIRS]
            fair = np.clip(share * self.steps * self.random // max(pairs, 1), 1, _MOST_TRIES)
            enough = 1 if growing else fair
            if aim is None:
                policy.weights[:] = 0
                policy.settings[:] = 1, 1, penalty, 0, 0, 0.99, 0, self._horizon
            else:
                policy.weights[:], optimism = aim.weights, self._optimism(aim)
                policy.settings[:] = optimism, enough, penalty, 0, 0, discount, NOISE, self._horizon
            if self.graph.sizes[N_STATES] and not self._plan_optimistically():
                if enough == fair:
                    return
                growing = False
                continue
            # Planning costs about as much as a step for every edge.
            quota = int(max(self.graph.sizes[N_EDGES], self.steps // 8, 1))
            self._spend(policy, runs, min(steps, self.steps + quota))
            growing = bool(self.graph.sizes[N_PAIRS] > pairs)

    def practise(
        self,
        aim: Aim,
        penalty: float,
        values: np.ndarray,
        guide: np.ndarray | None,
        runs: int,
        steps: int,
    ) -> None:
        """Follow the best known actions, and look into their close rivals.

        The best are those by `values`, unless a `guide` gives them by step count and state.
        """
        policy, discount = self._policy, min(self._simulator.target.gamma, 1 - 1e-9)
        unit = aim.scale / self.length
        charge, bonus, noise = CHARGE * unit * self.random, BONUS * unit, 0.0
        if guide is not None:
            policy, noise = policy._replace(guide=guide), min(1 / len(guide), NOISE)
        policy.weights[:], policy.values[: len(values)] = aim.weights, values
        policy.settings[:] = -np.inf, 1, penalty, charge, bonus, discount, noise, self._horizon
        while self.runs < runs and self.steps < steps:
            self._spend(policy, runs, steps)

    def _spend(self, policy: acting.LearningPolicy, runs: int, steps: int) -> None:
        key = phase_key(self._simulator.seed, Stage.LEARN, self._rounds)
        policy.episode[acting.GENERATOR] = key >> 1
        most = min(steps - self.steps, _STEPS_AT_ONCE[self._simulator.compiled])
        made, taken, drew = self._drive(policy, key, runs - self.runs, most)
        self._count(made, taken)
        self._rounds, self.random = self._rounds + 1, self.random or drew or self.varied

    def _count(self, runs: int, steps: int) -> None:
        self.runs, self.steps = self.runs + runs, self.steps + steps
        self._simulator.count(runs, steps)
        self._simulator.advance(runs)

    def to_arrays(self) -> Arrays:
        """All that it has learnt, for a checkpoint."""
        counts = [self.runs, self.steps, self._rounds, self.random, self.exhausted]
        return to_arrays(self.graph) | {"counts": np.array(counts)}

    def restore(self, arrays: Arrays) -> None:
        """Go on from what `to_arrays` gave."""
        from_arrays(self.graph, arrays)
        runs, steps, self._rounds, random, exhausted = arrays["counts"].tolist()
        self.random, self.exhausted = bool(random), bool(exhausted)
        self._count(runs, steps)

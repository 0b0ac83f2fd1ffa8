"""The true front of a model, by the method that suits its graph. All is maximised."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mo_lss.errors import InputError
from mo_lss.solver.convex import MAX_OBJECTIVES, convex_front, extremes
from mo_lss.solver.graph import REACHES, Graph, Progress, explore
from mo_lss.solver.infinite import Finite, finite_part
from mo_lss.solver.iteration import Solver
from mo_lss.solver.lanes import LANES
from mo_lss.solver.paths import pareto_front
from mo_lss.solver.routes import route_front
from mo_lss.solver.thresholds import deciding_points
from mo_lss_envs.model import Model

MAX_STATES = 4_000_000
#: The front's relative precision, and the finer one for two objectives on a small graph.
_TOLERANCE, _FINE_TOLERANCE, _SMALL_GRAPH = 5e-5, 1e-6, 20_000
#: Fewer threads are used if together they would need more memory than this.
_THREAD_BYTES = 2**31
#: The weight on reaching the goals of rewards, which only breaks exact ties.
_TIE = 1e-200

#: The least value that a query asks of each objective (−∞ for none), and whether it is strict.
Floors = tuple[np.ndarray, Sequence[bool]]


class TrueFront(NamedTuple):
    """What the solver found.

    Attributes:
        points: Of shape (points, objectives).
        convex: Whether only vertices of the convex front are listed.
        notes: What the user should know.
        states: How many states the model has.
        missed: For each point, the probability that its policy misses the goal of a reward.
        whole: False if only the points that answer a query are listed.
        finite_only: Whether policies with an infinite cost were left out.
    """

    points: np.ndarray
    convex: bool
    notes: tuple[str, ...]
    states: int
    missed: np.ndarray | None = None
    whole: bool = True
    finite_only: bool = False


def _silent(stage: str, done: int, total: int | None) -> None:
    pass


def _weighted(
    solver: Solver, count: int, floors: Floors | None, whole: bool, workers: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The points for the first `count` columns of the solver's rewards, and their other columns."""
    small = count == 2 and len(solver.graph.successor) <= _SMALL_GRAPH
    solved = np.zeros((0, solver.graph.reward.shape[1]))

    def solve(weights: np.ndarray) -> np.ndarray:
        nonlocal solved
        weights = np.pad(weights, ((0, 0), (0, solved.shape[1] - count)), constant_values=_TIE)
        batches = (weights[at : at + LANES] for at in range(0, len(weights), LANES))
        for batch in pool.map(solver.best, batches):
            solved = np.vstack([solved, batch])
            progress("weights", len(solved), None)
        return solved[-len(weights) :, :count].copy()

    with ThreadPoolExecutor(max(1, min(workers, _THREAD_BYTES // solver.bytes_per_thread))) as pool:
        try:
            if whole:
                points = convex_front(solve, count, _FINE_TOLERANCE if small else _TOLERANCE, LANES)
            else:
                points = extremes(solve, count)[0]
            if floors:
                points = deciding_points(solve, points, *floors)
        finally:
            solver.stopped.set()
    others = {row[:count].tobytes(): row[count:] for row in solved}
    return points, np.array([others[point.tobytes()] for point in points])


def _infinite(model: Model, part: Finite, states: int, floors: Floors | None) -> TrueFront:
    """The answer where the best value, or every value, of some objective is infinite."""
    if part.unbounded:
        cause = f"some policy has an infinite {model.objectives[part.unbounded[0]].name}"
    else:
        cause = f"every policy has an infinite {_unbounded_costs(model)}"
    cause += f": its runs may {'miss the goal' if model.must_reach else 'collect for ever'}"
    if len(model.objectives) == 1:
        best = np.inf if part.unbounded else -np.inf
        return TrueFront(np.array([[best]]), True, (cause,), states)
    if floors and not part.unbounded:
        return TrueFront(
            np.zeros((0, len(model.objectives))), True, (cause,), states, finite_only=True
        )
    raise InputError(
        f"{model.name}: {cause}. Among several objectives, give it a step bound, as in [C<=100]"
    )


def _unbounded_costs(model: Model) -> str:
    costs = (o.name for o in model.objectives if min(np.multiply(o.total, o.sign)) == -np.inf)
    return " or ".join(costs)


def _whole_front(graph: Graph, horizon: int, gamma: float, progress: Progress) -> np.ndarray | None:
    points = route_front(graph, horizon, gamma)
    return pareto_front(graph, horizon, gamma, progress) if points is None else points


def true_front(
    model: Model,
    gamma: float,
    *,
    floors: Floors | None = None,
    ignoring: Sequence[int] = (),
    max_states: int = MAX_STATES,
    workers: int = 1,
    progress: Progress | None = None,
) -> TrueFront:
    """The convex front, and for a deterministic model with a horizon every Pareto-optimal point.

    With `floors`, mixtures of the points answer that query. With more than two objectives, the
    rest of the convex front is then left out, unless several objectives have no floor.
    The objectives in `ignoring` count as 0 for every policy.
    """
    progress, count, notes = progress or _silent, len(model.objectives), []
    horizon = model.horizon if model.outlook is None else None
    bounded = bool(np.isfinite([objective.total for objective in model.objectives]).all())
    aiming = [bool(model.outlook and model.outlook(x, model.params)[2]) for x in model.starts]
    # Only a model file's infinite totals have an agreed meaning. Others are refused, as too slow.
    examined = horizon is None and not bounded and bool(model.digest or model.must_reach)
    graph = explore(model, horizon, max_states, progress, goals=examined or any(aiming))
    if ignoring:
        counted = ~np.isin(np.arange(count), ignoring)
        graph = replace(graph, reward=np.where(counted, graph.reward, 0.0))
        model = replace(model, must_reach=tuple(k for k in model.must_reach if counted[k]))
    whole = not floors or count <= 2 or (count <= MAX_OBJECTIVES and np.isinf(floors[0]).sum() > 1)
    too_many = whole and count > MAX_OBJECTIVES
    if graph.deterministic and horizon is not None:
        points = _whole_front(graph, horizon, gamma, progress)
        if points is not None:
            return TrueFront(points, False, (), graph.states)
        if too_many:
            raise InputError(f"{model.name} has too many Pareto-optimal paths to list")
        notes.append("There are too many Pareto-optimal paths to list: this is the convex front.")
    elif too_many:
        raise InputError(
            f"{model.name} has {count} objectives; the exact solver takes more than "
            f"{MAX_OBJECTIVES} only with thresholds, or for a deterministic model with a horizon"
        )
    part = finite_part(graph, model) if examined else Finite(graph)
    if part.graph is None or part.unbounded:
        return _infinite(model, part, graph.states, floors)
    if part.dropped and count > 1:
        notes.append(
            f"policies with an infinite {_unbounded_costs(model)} are left out, as in Storm"
        )
    if not whole:
        notes.append("these are the points that the query needs, and not the whole front")
    graph = part.graph
    if any(aiming):
        graph = replace(graph, reward=np.c_[graph.reward, graph.goals[:, REACHES]])
    try:
        solver = Solver(
            graph, horizon, gamma, model.horizon, finite=examined or bounded, resting=part.resting
        )
        points, reached = _weighted(solver, count, floors, whole, workers, progress)
    except InputError as error:
        raise InputError(f"{model.name}: {error}") from None
    missed = (np.mean(aiming) - reached.sum(axis=1)).round(7) + 0.0
    return TrueFront(points, True, tuple(notes), graph.states, missed, whole, part.dropped)

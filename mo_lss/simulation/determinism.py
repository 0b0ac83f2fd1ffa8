"""Exact values: one run of a policy that draws no random number, and runs that check this.

If a declaration of determinism is false, one run would be certified as the exact value. So further
runs, each with its own seed, must agree with it: the more, the less we know of the code.
"""

from __future__ import annotations

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import OutOfTime
from mo_lss.objects.generators import moved, positions, seed_all, undisturbed
from mo_lss.policies.protocol import is_hashed, is_ours
from mo_lss.simulation.gymnasium.audit import Audit
from mo_lss.simulation.requests import Policies, Request
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import AuditError, Stage
from mo_lss.statistics.samples import Sample
from mo_lss.statistics.tallies import Tally

#: For one of our strategies, in an environment that our table calls deterministic.
_ON_OUR_WORD = 3
#: For one of our adapters there. A plainly false declaration shows in so many runs, so all
#: policies get these before any gets more.
_OF_AN_ADAPTER = 16
#: Where the user's word is relied on: an event with a chance of 2% is missed once in 24,000.
_ON_THE_USERS_WORD = 500
#: Where the environment or the policy was seen to draw random numbers all the same.
IN_DOUBT = 2000


class Exact(NamedTuple):
    """What the check found.

    Attributes:
        rows: For each policy, whether its value is exact.
        sample: One run of each policy that was checked.
        agreeing: The fewest runs that agreed, of any policy that is exact on the user's word.
    """

    rows: NDArray[np.bool_]
    sample: Sample
    agreeing: int


def _runs_needed(simulator: Simulator, policy: object) -> int:
    """`policy` is None for a strategy id."""
    target = simulator.target
    env_is_certain = target.model is not None or target.known_deterministic
    if env_is_certain and (policy is None or is_hashed(policy)):
        return 1 if target.model else _ON_OUR_WORD  # a model counts its own draws
    return _OF_AN_ADAPTER if env_is_certain and is_ours(policy) else _ON_THE_USERS_WORD


def _draws(audit: Audit, which: int) -> bool:
    """Whether a run draws from any generator that we can see."""
    job = audit.job
    if not job.replayable:
        return True
    if job.target.idle_draws:
        return False
    with undisturbed():
        instance = job.reused
        generators = job.originals.generators(instance)
        instance.env.reset(seed=0)
        generators |= job.originals.np_random_of(instance)
        seed_all(generators, 0)
        before = positions(generators)
        audit.replays.count(job.play(instance.env, which, None).steps)
        return bool(moved(generators, before))


def _refuse_if_unlike(simulator: Simulator, request: Request, first: Tally, again: Tally) -> None:
    differs = (again.least < first.least) | (again.greatest > first.greatest)
    if differs.any():
        row, k = np.argwhere(differs)[0]
        target, audit = simulator.target, simulator.running(request.policies).audit
        assert audit is not None
        objective, label = target.objectives[k], audit.job.label(int(request.which[row]))
        returns = [again.least[row, k], first.least[row, k], again.greatest[row, k]]
        seen = objective.sign * np.array(returns)
        raise AuditError(
            f"the declaration of determinism is false: {label} earned both {seen.min():g} and "
            f"{seen.max():g} of {objective.name} on {target.name}; leave the declaration out"
        )


def exact_values(
    simulator: Simulator, policies: Policies, likely: NDArray[np.bool_], most: int, index: int
) -> Exact:
    """Find out which of the `likely` policies are exact, in at most `most` runs of each.

    A pilot or a search only suggests them, so they are run again here, and audited.
    """
    count, d = len(policies), len(simulator.target.objectives)
    done, audit = np.zeros(count, np.int64), simulator.running(policies).audit
    one_each, nothing = likely.astype(np.int64), Sample.empty(count, d, keep=True)
    request = Request(policies, one_each, Stage.CHECK, index, done, nothing)
    cost = simulator.runs, simulator.steps
    first = simulator.answer(request)
    if audit is None:  # a compiled run that draws no number is the pilot's run over again
        simulator.runs, simulator.steps = cost
    rows = first.tally.exact
    if audit is None or not rows.any():
        return Exact(rows, first, 0)

    each = [None] * count if isinstance(policies, np.ndarray) else policies
    needed = rows * np.array([_runs_needed(simulator, policy) for policy in each])
    is_declared = needed == _ON_THE_USERS_WORD
    in_doubt = np.zeros(count, bool)
    in_doubt[is_declared] = [_draws(audit, which) for which in request.which[is_declared].tolist()]
    needed[in_doubt] = IN_DOUBT
    done = done + rows
    # Half of any time that is left is kept for the policies that are not exact.
    with suppress(OutOfTime), simulator.time_limit((simulator.deadline - time.monotonic()) / 2):
        for step in (_OF_AN_ADAPTER, most):
            runs = np.minimum(needed, min(step, most)) - done
            nothing = Sample.empty(count, d, keep=False)
            again = Request(policies, runs, Stage.CHECK, index, done, nothing, stop_if_exact=False)
            _refuse_if_unlike(simulator, again, first.tally, simulator.answer(again).tally)
            done = done + runs
    rows = rows & ~(in_doubt & (done < IN_DOUBT))
    if (in_doubt & rows).any():
        simulator.notes.append(
            f"random numbers are drawn although determinism is declared; {IN_DOUBT:,} runs "
            f"agreed, but a rarer event would make these exact values wrong"
        )
    return Exact(rows, first, min(done[rows & is_declared].tolist(), default=0))

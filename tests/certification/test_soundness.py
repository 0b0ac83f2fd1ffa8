"""All boxes hold together in at least 1 − α of seeded trials."""

import numpy as np
import pytest
from scipy import stats
from toy_problems import Cliff, gamble, gamble_value, holds

import mo_lss
from mo_lss.search import fsb, pool
from mo_lss.simulation.sampler import Sampler
from mo_lss.statistics.samples import Sample

ALPHA = 0.1
EQUALS, CATASTROPHE, MIXED = [0.5], [0.995, 0.99], [0.1, 0.3, 0.45, 0.5]


def share_wrong(chances, trials, binary=True, **options):
    model, wrong = gamble(chances, binary=binary), 0
    for seed in range(trials):
        result = mo_lss.run(model, seed=seed, alpha=ALPHA, workers=1, **options)
        assert result.points
        wrong += not all(holds(p, gamble_value(chances, p.policy((0,)))) for p in result.points)
    return wrong / trials


WINNERS_CURSE = {"strategies": 500, "runs": 100, "iterations": 1}


@pytest.mark.parametrize(
    ("chances", "options"),
    [
        (EQUALS, WINNERS_CURSE),
        (CATASTROPHE, {"strategies": 10, "runs": 20, "iterations": 1}),
        (CATASTROPHE, {"strategies": 10, "runs": 20, "iterations": 1, "binary": False}),
        (MIXED, {"strategies": 20, "runs": 10, "iterations": 2, "algorithm": "wvr"}),
        (
            MIXED,
            {"strategies": 20, "runs": 10, "iterations": 2, "algorithm": "fib", "heuristic": "cf"},
        ),
        (
            MIXED,
            {"strategies": 6, "iterations": 2, "algorithm": "incremental", "precision": [0.1, 2]},
        ),
    ],
)
def test_boxes_hold_together(chances, options):
    assert share_wrong(chances, 120, **options) <= ALPHA


def test_the_guided_searchs_boxes_hold_together():
    assert share_wrong(MIXED, 30, algorithm="guided", strategies=10, runs=10, iterations=2) <= ALPHA


def test_the_trial_exposes_certification_on_the_searchs_own_runs(monkeypatch):
    pools = []

    def remembered(*arguments):
        pools.append(pool.Pool(*arguments))
        return pools[-1]

    def reuse(sampler, runs, first, onto, planned):
        """The search's means and spread, as if they came from as many runs as were asked for."""
        tally = pools[-1].tally
        tally.m2[:] *= (runs / tally.runs)[:, None, None]
        tally.runs[:] = runs
        return Sample(tally, onto.offsets, None)

    monkeypatch.setattr(fsb, "Pool", remembered)
    monkeypatch.setattr(Sampler, "draw", reuse)
    assert share_wrong(EQUALS, 40, **WINNERS_CURSE) > 5 * ALPHA


@pytest.mark.parametrize(("interval", "sound"), [("bernstein", True), ("normal", False)])
def test_an_outside_policy_with_a_rare_catastrophe(interval, sound):
    options = {"runs": 200, "horizon": 1, "interval": interval, "workers": 1}
    results = [mo_lss.certify(Cliff(), lambda _: 1, seed=seed, **options) for seed in range(100)]
    wrong = sum(not holds(result.points[0], (1 - 101 * 0.005, 0)) for result in results)
    assert (wrong <= 100 * ALPHA) == sound
    assert {result.guarantee for result in results} == {"sound" if sound else "asymptotic"}


def test_alpha_is_split_over_policies_objectives_and_sides():
    model = gamble([0.3, 0.5, 0.6])
    policies = [lambda _: 0, lambda _: 1, lambda _: 2]
    result = mo_lss.certify(model, policies, runs=500, alpha=0.06, workers=1)
    for point in (*result.points, *result.dominated):
        # A third of α is for the scores, and a hundredth of the rest for Ctrl-C.
        level = 1 - 0.99 * 0.04 / 6
        exact = stats.binomtest(round(500 * point.mean[0]), 500).proportion_ci(level)
        assert (point.pessimistic[0], point.optimistic[0]) == pytest.approx(tuple(exact), abs=1e-4)


# Vertices of convex fronts that an independent solver computed.
FRONTS = {
    "deep_sea_probabilistic.5-100": [
        (1000, 1), (1714.68, 3), (2191.4477, 4.995), (2566.179, 6.99), (2866.719375, 8.975075),
        (2910.6, 9.99), (2970, 12), (3000, 14),
    ],
    "example": [(0, 0), (0.85, 10), (3.4, 112)],
}  # fmt: skip


@pytest.mark.parametrize("algorithm", ["fsb", "guided"])
@pytest.mark.parametrize("name", FRONTS)
def test_no_corner_beats_the_true_front(name, algorithm):
    gains, costs = zip(*FRONTS[name], strict=True)
    for point in mo_lss.run(name, algorithm=algorithm, strategies=500, seed=1).points:
        assert point.pessimistic[0] <= np.interp(point.pessimistic[1], costs, gains) * (1 + 1e-4)

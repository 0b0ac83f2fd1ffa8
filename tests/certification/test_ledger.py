"""No path spends more than α."""

import math

import habits
import numpy as np
import pytest
from toy_problems import gamble

import mo_lss
from mo_lss.certification import evidence, loop
from mo_lss.certification.ledger import Ledger, Overspent
from mo_lss.statistics import gaffke, sequential
from mo_lss.statistics.betting import Bets

ALPHA, MODEL = 0.07, gamble([0.2, 0.5, 0.6])
SMALL = {"strategies": 6, "runs": 10, "iterations": 3, "alpha": ALPHA, "workers": 1}


def certified(**options):
    agent, weights = lambda _, w: int(w[0]), [[1, 0], [0, 1]]
    return mo_lss.certify(
        habits.Coins, agent, weights=weights, horizon=2, alpha=ALPHA, workers=1, **options
    )


PATHS = {
    "a number of runs": lambda: certified(runs=100),
    "a total": lambda: certified(total_runs=200),
    "a precision": lambda: certified(precision=0.3),
    "a time limit": lambda: certified(time_limit=0.3),
    "fsb": lambda: mo_lss.run(MODEL, **SMALL),
    "guided": lambda: mo_lss.run(MODEL, algorithm="guided", **SMALL),
    "a query": lambda: mo_lss.run(MODEL, require="cost<=7", **SMALL),
    "incremental": lambda: mo_lss.run(MODEL, algorithm="incremental", precision=0.3, **SMALL),
}


@pytest.mark.parametrize("path", PATHS)
def test_the_deltas_that_reach_the_mathematics_sum_to_at_most_alpha(path, monkeypatch):
    """This counts apart from the ledger, so it also fails for a path that goes round it."""
    fixed, any_time = [], [0.0]
    confidence_boxes, stakes = evidence.confidence_boxes, sequential.stakes
    lower_bounds, start_bets = gaffke.lower_bounds, Bets.__init__

    def counted_boxes(tally, *rest):
        if rest[-1] != -1.0 and path not in ("a total", "a precision", "a time limit"):
            fixed.append((~tally.exact & (tally.runs > 0)).sum() * 2 * 2 * math.exp(rest[-1]))
        return confidence_boxes(tally, *rest)

    def counted_stakes(*arguments):
        any_time.append(2 * 2 * np.nansum(np.exp(arguments[-1])))
        return stakes(*arguments)

    def counted_gaffke(samples, floors, log_deltas):
        fixed.append(np.exp(log_deltas).sum())
        return lower_bounds(samples, floors, log_deltas)

    def counted_bets(self, log_delta):
        fixed.append(math.exp(log_delta))
        start_bets(self, log_delta)

    monkeypatch.setattr(evidence, "confidence_boxes", counted_boxes)
    monkeypatch.setattr(sequential, "stakes", counted_stakes)
    monkeypatch.setattr(gaffke, "lower_bounds", counted_gaffke)
    monkeypatch.setattr(Bets, "__init__", counted_bets)
    PATHS[path]()
    spent = sum(fixed) + sum(any_time[-2:])  # each round has the same two bounds
    assert (0 if path == "incremental" else 0.999 * ALPHA) < spent <= ALPHA * (1 + 1e-9)


def test_a_path_that_overspends_gets_no_certificate(monkeypatch):
    even_split = loop.even_split
    monkeypatch.setattr(loop, "even_split", lambda *given: even_split(*given) + math.log(1.01))
    with pytest.raises(Overspent):
        certified(runs=20)


def test_a_ledger_hands_out_all_of_alpha_and_no_more():
    ledger = Ledger(0.1)
    for _ in range(7):
        ledger.take("boxes", math.log(0.1 / 7))
    with pytest.raises(Overspent):
        ledger.take("more", math.log(1e-6))

"""Certifying episodes that were recorded elsewhere."""

import dataclasses
import json

import numpy as np
import pytest

import mo_lss
from mo_lss.api import recorded
from mo_lss.cli import main
from mo_lss.errors import InputError

TASK = {"objectives": "gain,min:cost", "bounds": [(0, 1), (0, 1)]}
SEA = "deep_sea_probabilistic.5-100"


def certify(episodes, **options):
    return mo_lss.certify("task", episodes=episodes, **TASK | options)


def uniform(*shape, seed=0):
    return np.random.default_rng(seed).random((*shape, 2))


def every_point(result):
    return {point.label: point for point in (*result.points, *result.dominated)}


def test_equal_returns_get_gaffkes_closed_form():
    result = certify(np.full((1, 50, 2), 0.5))
    kept = (0.1 * 0.99 / 4) ** (1 / 50)
    assert result.points[0].pessimistic == pytest.approx((0.5 * kept, 1 - 0.5 * kept), abs=1e-5)
    assert (result.guarantee, result.premise.kind) == ("declared", "declared")


def test_a_results_own_episodes_give_the_same_boxes_and_measures(tmp_path):
    policies = {"down": lambda state: 1, "right": lambda state: 3}
    options = {"gamma": 0.9, "report": ["cvar(treasure,0.2)", "undiscounted"]}
    played = mo_lss.certify(SEA, policies, runs=60, workers=1, **options)
    columns = vars(played.episodes) | {"policy": played.episodes.policy.astype(str)}
    np.savez(tmp_path / "runs.npz", **columns)
    lines = [json.dumps({k: x[row].tolist() for k, x in columns.items()}) for row in range(120)]
    (tmp_path / "runs.jsonl").write_text("\n".join(lines))
    for source in (played.episodes, tmp_path / "runs.npz", tmp_path / "runs.jsonl"):
        again = mo_lss.certify(SEA, episodes=source, **options)
        assert again.episodes == played.episodes
        assert again.target == played.target
        for label, point in every_point(again).items():
            theirs = every_point(played)[label]
            assert point.pessimistic == pytest.approx(theirs.pessimistic, rel=1e-12)
            assert point.optimistic == pytest.approx(theirs.optimistic, rel=1e-12)
            assert point.measures == theirs.measures
        # The pilot run of a model guides the direct bounds, and is no part of the episodes.
        lows = [result.scores["hypervolume"].low for result in (again, played)]
        assert lows[0] == pytest.approx(lows[1], rel=0.05)


def test_the_command_saves_a_result_that_verifies_and_ranks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = np.c_[np.arange(200) % 2, uniform(200)]
    np.savetxt("mine.csv", table, "%d,%.6f,%.6f", header="policy,gain,cost")
    flags = "--objectives gain,min:cost --bounds 0:1,0:1 --gamma 0.9 --report median(gain)"
    assert main(f"certify task --episodes mine.csv {flags} --out r.json".split()) == 0
    assert main(["verify", "r.json"]) == 0
    assert main(["leaderboard", "r.json"]) == 0
    assert "mine [declared]" in capsys.readouterr().out
    result = mo_lss.load("r.json")
    assert np.isnan(result.episodes.undiscounted).all()
    assert not mo_lss.verify(dataclasses.replace(result, guarantee="sound"))
    assert main(f"certify task --episodes mine.csv {flags} --report undiscounted".split()) == 2


def _preferences(seeds):
    angles = np.linspace(0, np.pi / 2, 40)
    truth = 0.8 * np.c_[np.cos(angles), np.sin(angles)]
    weights = truth / truth.sum(axis=1, keepdims=True)
    data = {"returns": truth[:, None] + 0.1 * uniform(40, 5), "weights": weights, "seed": seeds}
    return certify(data, objectives="a,b"), weights, ((truth + 0.05) * weights).sum(axis=1).mean()


def test_weights_give_the_achieved_utility_a_direct_bound():
    result, weights, truth = _preferences(np.arange(200).reshape(40, 5))
    assert every_point(result)["7"].weights == result.weights[7] == tuple(weights[7])
    score = result.scores["achieved_utility"]
    assert 0.9 * truth < score.low <= truth <= score.high


def test_shared_seeds_leave_the_scores_to_the_boxes():
    result, _, truth = _preferences(np.tile(np.arange(5), (40, 1)))
    assert result.scores["achieved_utility"].low < 0.5 * truth
    assert any("share their seeds" in note for note in result.notes)


def test_shared_luck_is_found_without_seeds():
    for shared, returns in ((True, uniform(1, 5) + uniform(60, 5) / 3), (False, uniform(60, 5))):
        notes = certify(returns / 2).notes
        assert any("share their seeds" in note for note in notes) == shared


NOISE = uniform(300)


@pytest.mark.parametrize(
    ("episodes", "message"),
    [
        ({"returns": NOISE, "seed": np.arange(300) % 250}, "row 251: .* seed 0 again, as at row 1"),
        ([np.r_[NOISE, NOISE[100:140]]], r"returns\[0\]\[300\]: from here"),
        (uniform(30, 3).repeat(2, axis=1), "each is there 2 times"),
        (np.sort(uniform(30, 4), axis=1), "sorted by gain"),
        ([NOISE / 2 + np.linspace(0, 0.5, 300)[:, None]], "drift"),
        ([np.r_[NOISE, [[0.5, -0.1]]]], r"\[300\]: cost is -0.1, but its returns are from 0 to 1"),
        ({"returns": NOISE, "undiscounted": 2 * NOISE}, "give the --gamma"),
        ({"returns": NOISE[:2], "weights": [[1, 0], [-1, 2]]}, "row 2: weights must not"),
    ],
)
def test_what_is_refused(episodes, message):
    with pytest.raises(InputError, match=message):
        certify(episodes)


@pytest.mark.parametrize("chance", [0.0, 0.002, 0.05, 0.5])
@pytest.mark.parametrize("runs", [2, 6, 500])
def test_independent_returns_with_ties_are_not_refused(chance, runs):
    returns = 1.0 * (uniform(60, runs, seed=runs) < chance)
    assert certify(returns, interval="hoeffding").cost["runs"] == 60 * runs


def test_options_for_playing_are_refused():
    with pytest.raises(InputError, match="precision cannot be given with episodes"):
        certify([NOISE], precision=0.1)
    with pytest.raises(InputError, match="give the policies"):
        mo_lss.certify(SEA)


def test_declared_determinism_is_checked_and_stays_declared():
    result = certify([[[0.5, 0.25]] * 2, [[1, 1]]], deterministic=True, report="cvar(gain,0.1)")
    point = result.points[0]
    assert (point.pessimistic, point.optimistic) == ((0.5, 0.25),) * 2
    assert (result.guarantee, point.measures["cvar(gain,0.1)"].low) == ("declared", 0.5)
    assert mo_lss.verify(result)
    with pytest.raises(InputError, match="determinism is declared"):
        certify([NOISE], deterministic=True)


def test_a_clip_clamps_means_but_not_chances():
    result = certify([10 * NOISE], bounds=None, clip=[(0, 5), (0, 5)], report="P(cost<=5)")
    (point,) = result.points
    assert point.mean == pytest.approx(np.minimum(10 * NOISE, 5).mean(axis=0))
    assert point.measures["P(cost<=5)"].estimate == (NOISE[:, 1] <= 0.5).mean()
    assert point.clipped == (NOISE > 0.5).any(axis=1).mean()
    assert mo_lss.verify(result)


def test_past_the_episodes_that_are_kept_the_boxes_come_from_sums():
    returns = uniform(2, recorded.MAX_EPISODES // 2 + 1000)
    result = certify(returns)
    assert (result.episodes, result.method["interval"]) == (None, "bernstein")
    for point in every_point(result).values():
        assert 0.49 < point.pessimistic[0] < 0.5 < point.optimistic[0] < 0.51
    assert mo_lss.verify(result)
    with pytest.raises(InputError, match="measures need each episode"):
        certify(returns, report="median(gain)")

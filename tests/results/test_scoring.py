import dataclasses
import json
import math

import numpy as np
import pytest

from mo_lss.errors import InputError
from mo_lss.policies.storage import Absent
from mo_lss.results.metrics import metrics_of
from mo_lss.results.references import read_reference
from mo_lss.results.result import Point, Result
from mo_lss.results.scoring import scored
from mo_lss.solver.references import Reference
from mo_lss.targets.resolving import resolve
from mo_lss_envs.model import Objective

GAIN_AND_COST = Objective("gain"), Objective("cost", "min", shift=1)


def given(*points):
    return Reference(np.array(points, dtype=float), "given", "a test")


def result_of(name, corners, **changes):
    target, policy = resolve(name), Absent({"kind": "external"})
    points = [
        Point(policy=policy, label="p", runs=1, mean=x, pessimistic=x, optimistic=x)
        for x in corners
    ]
    result = Result(
        target=target.record(),
        method={"name": "fsb"},
        alpha=0.1,
        guarantee="sound",
        objectives=target.objectives,
        points=tuple(points),
        reference_point=target.reference_point,
    )
    return dataclasses.replace(result, **changes)


def test_scores_worked_by_hand():
    found = metrics_of(np.array([[1, -1], [3, -3]]), GAIN_AND_COST, (0, 4), given([2, 0]))
    assert found == pytest.approx(
        {"hypervolume": 5, "convex_hypervolume": 7, "epsilon": math.inf}
        | {"convex_epsilon": math.inf, "epsilon_1": 2, "convex_epsilon_1": 2}
        | {"additive_epsilon": None, "convex_additive_epsilon": None}
    )


@pytest.mark.parametrize("points", [[], [[5, -math.inf]]])
def test_nothing_certified_scores_worst(points):
    found = metrics_of(np.array(points), GAIN_AND_COST, (0, 4), given([2, -1]), extended=True)
    assert found["hypervolume"] == found["convex_hypervolume"] == 0
    assert found["epsilon"] == found["convex_epsilon_1"] == found["igd"] == math.inf
    assert found["expected_utility"] is None


@pytest.mark.parametrize("d", [2, 3])
def test_scores_equal_those_of_morl_baselines_and_pymoo(d):
    theirs = pytest.importorskip("morl_baselines.common.performance_indicators")
    from morl_baselines.common.weights import equally_spaced_weights
    from pymoo.indicators.epsilon import EpsilonMultiplicative

    rng, origin = np.random.default_rng(d), np.full(d, -3.0)
    points, front = -rng.dirichlet(np.ones(d), (2, 20)) * [[[2.0]], [[1.5]]]
    objectives = [Objective(str(k)) for k in range(d)]
    found = metrics_of(points, objectives, origin, given(*front), extended=True)
    weights = equally_spaced_weights(d, 50)
    expected = {
        "hypervolume": theirs.hypervolume(origin, points),
        "epsilon": EpsilonMultiplicative(-front)(-points),
        "expected_utility": theirs.expected_utility(points, weights),
        "igd": theirs.igd(front, points),
        "sparsity": theirs.sparsity(points),
        "maximum_utility_loss": theirs.maximum_utility_loss(points, front, weights),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_known_front_is_used_unasked():
    result = scored(result_of("deep_sea.5-100", [(1000, 1), (1732, 3)]))
    assert result.reference == {"kind": "exact", "source": "mo-lss exact"}
    assert result.metrics["epsilon"] == pytest.approx(3000 / 1732)
    assert result.notes == ()


def test_float32_rewards_neither_miss_nor_beat_the_published_front():
    treasures = [0.7, 8.2, 11.5, 14.0, 15.1, 16.1, 19.6, 20.3, 22.4, 23.7]
    times = [-1, -3, -5, -7, -8, -9, -13, -14, -17, -19]
    for kind in (np.float32, np.float64):
        corners = np.c_[treasures, times].astype(kind).tolist()
        result = scored(result_of("deep-sea-treasure-v0", corners))
        assert result.metrics["epsilon"] == result.metrics["convex_epsilon"] == 1
        assert result.notes == ()


@pytest.mark.parametrize(
    ("name", "corner", "changes", "note"),
    [
        ("minecart-v0", (1.5, 1.5, -0.1), {}, "not the true front"),
        ("deep_sea.5-100", (1750, 3), {}, "one of the two is wrong"),
        ("deep_sea.5-100", (1000, 1), {"reference_point": None}, "no hypervolume"),
        ("deep_sea.5-100", (-1, 1), {}, "both signs: treasure"),
        ("deep_sea.5-100", (1750, 3), {"guarantee": "none"}, "beyond the reference front"),
        ("deep_sea.5-100", (1000, 1), {"reference_point": (0, -9)}, "point (0, -9) in fuel."),
    ],
)
def test_notes_appear_once(name, corner, changes, note):
    result = scored(scored(result_of(name, [corner], notes=("mine",), **changes)))
    assert len(result.notes) == 2
    assert note in result.notes[1]


def test_a_mixture_does_not_beat_a_concave_front():
    assert scored(result_of("deep-sea-treasure-concave-v0", [(62.5, -10)])).notes == ()


def test_mixed_signs_give_the_additive_epsilon():
    found = metrics_of(np.array([[-1, 0], [3, -4]]), GAIN_AND_COST, None, given([2, -1]))
    assert found["epsilon"] is found["convex_epsilon"] is found["hypervolume"] is None
    assert (found["additive_epsilon"], found["convex_additive_epsilon"]) == pytest.approx((3, 1))


def test_a_reference_reads_alike_from_every_form(tmp_path):
    rows = [(1000, 1), (3000, 9)]
    result = result_of("deep_sea.5-100", rows)
    result.save(tmp_path / "result.json")
    text = json.dumps({"directions": ["max", "min"], "vertices": rows})
    (tmp_path / "front.json").write_text(text, encoding="utf-16")
    (tmp_path / "front.csv").write_text("fuel,treasure\n1,1000\n9,3000\n")
    for source in (rows, result, *tmp_path.iterdir()):
        found = read_reference(source, result.objectives)
        assert (found.points.tolist(), found.kind) == ([[1000, -1], [3000, -9]], "given")


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"directions": ["min", "min"], "vertices": [[1, 2]]}, "directions"),
        ({"vertices": [[1, 2, 3]]}, "3 objectives"),
        ({"vertices": [[1, 2], [3]]}, "finite numbers"),
        ({"vertices": [[1, "2"]]}, "finite numbers"),
        ({"vertices": [[1, None]]}, "finite numbers"),
        ({"vertices": []}, "no points"),
        ([1, 2], "neither"),
    ],
)
def test_a_bad_reference_is_refused(document, cause, tmp_path):
    (tmp_path / "front.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        read_reference(tmp_path / "front.json", GAIN_AND_COST)


def test_a_result_for_another_problem_is_no_reference():
    result = result_of("deep_sea.5-100", [(1000, 1)])
    with pytest.raises(InputError, match="another problem"):
        scored(result, result_of("deep_sea.30-1000", [(1000, 1)]))
    with pytest.raises(InputError, match="has the objectives"):
        scored(result, result_of("example", [(0, 0)]))

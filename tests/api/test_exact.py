import dataclasses
import itertools
from functools import cache

import numpy as np
import pytest

from mo_lss.api.exact import exact
from mo_lss.errors import InputError
from mo_lss.results.reading import load
from mo_lss.results.result import maximised
from mo_lss.solver import paths
from mo_lss.solver.references import known_reference
from mo_lss_envs.catalogue import load_model
from mo_lss_envs.model import Model, Objective


def table_branch(state, action, i, params):
    probability, successor, reward, _ = params
    at = state[0], action, i
    paid = reward[at]
    return probability[at], (max(successor[at], 0),), (paid[0], paid[1]), successor[at] < 0


def table_branch_3(state, action, i, params):
    p, following, paid, ended = table_branch(state, action, i, params)
    return p, following, (paid[0], paid[1], params[2][state[0], action, i, 2]), ended


def table_enabled(state, action, params):
    return params[3][state[0], action]


def table_outlook(state, params):
    return (0.0, 0.0), (np.inf, np.inf), False


def table_model(probability, successor, reward, enabled, *, starts=(0,), horizon=6):
    """Arrays by (state, action, branch). The successor −1 ends the episode."""
    count = reward.shape[-1]
    return Model(
        name="table",
        objectives=[Objective(f"r{k}", ("max", "min", "max")[k]) for k in range(count)],
        variables={"s": (0, len(probability) - 1)},
        starts=[(s,) for s in starts],
        actions=probability.shape[1],
        horizon=horizon,
        branch=table_branch if count == 2 else table_branch_3,
        enabled=table_enabled,
        params=(probability, successor, reward, enabled),
    )


def random_model(seed, objectives, *, branches=3, states=7, **options):
    rng = np.random.default_rng(seed)
    shape = states, 3, branches
    enabled = rng.random(shape[:2]) < 0.7
    enabled[np.arange(states), rng.integers(3, size=states)] = True
    # Whole rewards make ties, and zeros, common.
    reward = rng.integers(-2 * (seed % 2), 4, (*shape, objectives)).astype(float)
    probability = rng.dirichlet(np.ones(branches), shape[:2]) if branches > 1 else np.ones(shape)
    return table_model(probability, rng.integers(-1, states, shape), reward, enabled, **options)


def listed_model(choices):
    """An unending model from {(state, action): [(probability, successor, reward), …]}."""
    shape = max(s for s, _ in choices) + 1, 3, 2
    arrays = np.zeros(shape), np.zeros(shape, int), np.zeros((*shape, 2))
    enabled = np.zeros(shape[:2], bool)
    for at, branches in choices.items():
        enabled[at] = True
        for i, branch in enumerate(branches):
            for array, value in zip(arrays, branch, strict=True):
                array[(*at, i)] = value
    model = table_model(*arrays, enabled, horizon=10_000)
    return dataclasses.replace(model, outlook=table_outlook)


def plain_choices(model):
    sign = np.array([objective.sign for objective in model.objectives])

    @cache
    def choices(state):
        found = []
        for action in range(model.actions):
            if model.enabled is None or model.enabled(state, action, model.params):
                found.append([])
                while sum(branch[0] for branch in found[-1]) < 1 - 1e-9:
                    p, to, paid, ended = model.branch(state, action, len(found[-1]), model.params)
                    found[-1].append((p, tuple(map(int, to)), sign * paid, ended))
        return found

    return choices


def plain_optima(model, weights, gamma=1.0):
    """The best weighted return for each row of weights, by recursion over (state, time)."""
    choices = plain_choices(model)

    @cache
    def value(state, left):
        totals = [
            sum(
                p * (weights @ paid + (0 if ended or left == 1 else gamma * value(to, left - 1)))
                for p, to, paid, ended in branches
            )
            for branches in choices(state)
        ]
        return np.max(totals, axis=0)

    return np.mean([value(start, model.horizon) for start in model.starts], axis=0)


def plain_pareto(model, gamma):
    choices = plain_choices(model)

    def returns(state, left):
        for ((_, to, paid, ended),) in choices(state):
            for rest in [0] if ended or left == 1 else returns(to, left - 1):
                yield paid + gamma * rest

    every = {tuple(np.round(x, 9)) for x in returns(model.starts[0], model.horizon)}
    return sorted(
        x for x in every if not any(y != x and min(np.subtract(y, x)) >= 0 for y in every)
    )


def assert_solves(model, gamma=1.0):
    d = len(model.objectives)
    weights = np.vstack([np.eye(d), np.random.default_rng(0).dirichlet(np.ones(d) / 2, 300)])
    points = maximised(exact(model, gamma=gamma, workers=1))
    shortfall = plain_optima(model, weights, gamma) - (points @ weights.T).max(axis=0)
    size = (np.abs(points) @ weights.T).max(axis=0)
    assert (shortfall <= 1e-4 * size + 1e-12).all()
    assert (shortfall >= -1e-8 * size - 1e-12).all()
    for one, other in itertools.permutations(points, 2):
        assert (one > other).any()


def means(result):
    return np.array([point.mean for point in result.points])


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_random_models_match_plain_recursion(seed, objectives):
    starts = (0, 1, 1)[: 1 + seed % 3]
    model = random_model(seed, objectives, starts=starts, horizon=(1, 3, 4, 5)[seed % 4])
    assert_solves(model, gamma=(1.0, 0.8)[seed // 4])


def test_stopping_early_on_a_long_horizon_changes_no_value():
    assert_solves(random_model(3, 2, horizon=150), gamma=0.7)
    assert_solves(random_model(4, 2, horizon=150))


@pytest.mark.parametrize("seed", range(3))
def test_random_maps_match_plain_recursion(seed, tmp_path):
    cells = np.random.default_rng(seed).choice(list("..x"), (4, 6))
    cells[0, 0] = cells[3, 0] = "s"
    cells[1, 5] = "g"
    (tmp_path / "map.track").write_text("dim: 4 6\n" + "\n".join(map("".join, cells)))
    assert_solves(load_model(tmp_path / "map.track", horizon=(4, 7, 12)[seed]))


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_deterministic_models_give_every_pareto_point(seed, objectives):
    model, gamma = random_model(seed, objectives, branches=1), (1.0, 0.9)[seed // 4]
    result = exact(model, gamma=gamma)
    assert result.method["convex"] is False
    found = sorted(map(tuple, maximised(result).round(9)))
    np.testing.assert_allclose(found, plain_pareto(model, gamma), atol=1e-8)


def test_too_many_paths_fall_back_on_the_convex_front(monkeypatch):
    monkeypatch.setattr(paths, "MAX_POINTS", 0)
    model = random_model(2, 2, branches=1)
    result = exact(model)
    assert result.method["convex"] is True
    assert any("convex front" in note for note in result.notes)
    assert_solves(model)


def test_deep_sea_has_its_closed_form_at_any_horizon():
    expected = [(int(1000 * (2 * c + 1) ** 0.5), 2 * c + 1) for c in range(17)]
    np.testing.assert_array_equal(means(exact("deep_sea.17-1000000000")), expected)
    np.testing.assert_array_equal(means(exact("deep_sea.17-8")), expected[:4])


def test_the_example_has_the_papers_front():
    np.testing.assert_allclose(means(exact("example")), [(0, 0), (0.85, 10), (3.4, 112)], atol=1e-6)


def test_extremes_are_lexicographic():
    tiny = means(exact("puddle_world_tiny.10"))
    np.testing.assert_allclose(tiny[[0, -1]], [(2.211111109, 0.99999999), (5.4453538, 0)], 1e-7)
    bottles = means(exact("breakable_bottles.5-2"))
    for vertex in [(0, 2, 14), (0.3439, 2, 9.0951), (0.42456016, 2, 8.635961924)]:
        assert np.isclose(bottles, vertex, rtol=1e-6, atol=0).all(axis=1).any()


@pytest.mark.parametrize("size", ["3-4-25", "4-5-16", "6-3-50"])
def test_bottles_match_plain_recursion_also_where_every_run_takes_the_horizon(size):
    assert_solves(load_model(f"breakable_bottles.{size}"))


def test_a_fruit_tree_gives_the_leaves_of_its_closed_form():
    result = exact("fruit_tree_6.8", gamma=0.9)
    leaves = known_reference(result.target, result.objectives).points
    np.testing.assert_allclose(means(result), sorted(map(tuple, leaves)), rtol=1e-12)


def test_the_shipped_fronts_are_current():
    for name in ("example", "breakable_bottles.10-100", "puddle_world_tiny.5", "deep_sea.30-1000"):
        result = exact(name)
        shipped = known_reference(result.target, result.objectives).points
        weights = np.random.default_rng(0).dirichlet(np.ones(shipped.shape[1]), 100).T
        best = (maximised(result) @ weights).max(axis=0)
        np.testing.assert_allclose((shipped @ weights).max(axis=0), best, rtol=1e-4, atol=1e-4)


def test_unending_models_get_their_limit():
    retry = {(0, 0): [(0.99, 0, (0, 1)), (0.01, -1, (1, 1))], (0, 1): [(1, -1, (0.25, 2))]}
    for horizon in (3, None):
        result = exact(listed_model(retry), horizon=horizon)
        np.testing.assert_allclose(means(result), [(0.25, 2), (1, 100)], rtol=1e-7)


def test_waiting_for_the_cut_does_not_dodge_a_cost():
    choices = {(0, 0): [(1, 0, (0, 0))], (0, 1): [(1, 1, (1, 0))], (1, 0): [(1, 2, (0, 0))]}
    choices |= {(2, 0): [(0.9, 2, (0, 1)), (0.1, -1, (0, 1))]}
    np.testing.assert_allclose(means(exact(listed_model(choices))), [(0, 0), (1, 10)], rtol=1e-7)


def test_an_infinite_reward_is_refused_unless_it_is_avoided():
    with pytest.raises(InputError, match="infinite"):
        exact(listed_model({(0, 0): [(1, 0, (1, 0))], (0, 1): [(1, -1, (0, 0))]}))
    trap = {(0, 0): [(1, 1, (0, 0))], (0, 1): [(1, -1, (1, 3))], (1, 0): [(1, 1, (0, 1))]}
    np.testing.assert_allclose(means(exact(listed_model(trap))), [(1, 3)])
    with pytest.raises(InputError, match="infinite"):
        exact(listed_model(trap | {(0, 0): [(1, 1, (2, 0))]}))


def test_the_result_is_exact_repeatable_and_saved(tmp_path):
    stages = set()
    result = exact("puddle_world_tiny.10", workers=2, progress=lambda stage, *_: stages.add(stage))
    assert stages == {"states", "weights"}
    assert result.points == exact("puddle_world_tiny.10", workers=1).points
    assert (result.guarantee, result.alpha, result.metrics["convex_epsilon"]) == ("exact", 0, 1)
    assert all(point.pessimistic == point.optimistic for point in result.points)
    result.save(tmp_path / "front.json")
    assert load(tmp_path / "front.json").points == result.points


def wide_branch(state, action, i, params):
    far = -(2**63) if action else 2**63 - 1
    paid = 1.0 if state[0] == -(2**63) and state[1] == -3 else 0.0
    return 0.5, (far, state[1] - 3), (paid,), i == 1


def test_variables_of_any_width_and_a_single_objective():
    variables = {"wide": (-(2**63), 2**63 - 1), "narrow": (-9, 0)}
    options = {"starts": [(0, 0)], "actions": 2, "horizon": 3, "branch": wide_branch}
    model = Model(name="wide", objectives=[Objective("r")], variables=variables, **options)
    assert means(exact(model)).tolist() == [[0.5]]
    with pytest.raises(InputError, match="outside the ranges"):
        exact(model, horizon=4)


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("fruit_tree_6.30", {"max_states": 50_000}, "more than 50,000 reachable states"),
        ("deep-sea-treasure-v0", {}, "Gymnasium environment"),
        ("example", {"max_states": 0}, "max_states"),
        ("example", {"workers": 0}, "workers"),
        ("example", {"clip": [(0, 1), (0, 1)]}, "takes no clip"),
    ],
)
def test_refusals_name_their_cause(target, options, cause):
    with pytest.raises(InputError, match=cause):
        exact(target, **options)


def test_broken_models_are_refused():
    model = random_model(0, 2)
    model.params[2][0] = np.nan
    with pytest.raises(InputError, match="not finite"):
        exact(model)
    model.params[0][:] = 0.6
    with pytest.raises(InputError, match="add up to 1"):
        exact(model)


def test_a_policy_with_an_infinite_cost_meets_a_threshold_on_another(tmp_path):
    pytest.importorskip("stormpy")
    (path := tmp_path / "toll.prism").write_text(
        "mdp module trip place : [0..2]; [pay] place=0 -> (place'=1); [free] place=0 -> (place'=2);"
        " [rest] place=1 -> true; [circle] place=2 -> true; endmodule\n"
        'rewards "toll" [pay] true : 3; [free] true : 1; endrewards\n'
        'rewards "fuel" [circle] true : 2; endrewards\n'
    )
    cheap, free, dear = (
        exact(path, property=f'multi(R{{"fuel"}}min=? [C], R{{"toll"}}<={most} [C])')
        for most in (2, 0.5, 3)
    )
    assert (cheap.query.verdict, cheap.query.value) == ("achievable", None)
    assert "only by policies with an infinite fuel" in " ".join(cheap.notes)
    assert free.query.verdict == "not achievable"
    assert (dear.query.verdict, dear.query.value) == ("achievable", 0)

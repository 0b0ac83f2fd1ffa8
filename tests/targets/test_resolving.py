import math

import mo_gymnasium
import pytest
from toy_problems import Cliff

import mo_lss_envs
from mo_lss import InputError
from mo_lss.targets.resolving import resolve

SEA = "deep-sea-treasure-concave-v0"


@pytest.mark.parametrize(
    ("target", "options", "totals"),
    [
        (SEA, {}, [(0, 124), (-100, -1)]),
        (SEA, {"horizon": 10}, [(0, 124), (-10, -1)]),
        (SEA, {"horizon": 300}, [(0, 124 * 300), (-300, -1)]),
        (SEA, {"gamma": 0.5}, [(0, 124), (-2, -1)]),
        (SEA, {"bounds": [(None, 50), (-999, 0)]}, [(0, 50), (-100, -1)]),
        (SEA, {"env_args": {"float_state": True}}, [(0, 12400), (-100, -1)]),
        ("breakable-bottles-v0", {"horizon": 5}, [(-100, 0), (0, 50), (-1, 0)]),
        ("breakable-bottles-v0", {"env_args": {"size": 3}}, [(-math.inf, 0), (0, 5000), (-100, 0)]),
        (Cliff, {}, [(-math.inf, math.inf), (0, math.inf)]),
        (Cliff, {"horizon": 2, "bounds": [(-500, None), None]}, [(-500, 2), (0, 2)]),
        ("deep_sea.5-100", {"horizon": 7}, [(0, 3000), (1, 7)]),
    ],
)
def test_bounds_hold_only_for_what_they_were_derived_for(target, options, totals):
    assert [objective.total for objective in resolve(target, **options).objectives] == totals


def test_an_object_is_recognised_unless_a_wrapper_may_change_it():
    env = mo_gymnasium.make(SEA)
    assert resolve(env).record() == resolve(SEA).record()
    wrapped = resolve(mo_gymnasium.wrappers.MOClipReward(env, 0, 0, 1))
    assert (wrapped.kind, wrapped.deterministic, wrapped.reference_point) == ("object", None, None)


@pytest.mark.parametrize("target", ["mo-lss/deep_sea.5-100-v0", mo_lss_envs.make("deep_sea.5-100")])
def test_our_own_environments_run_compiled(target):
    assert resolve(target).record() == resolve("deep_sea.5-100").record()


def test_outcomes_are_binary_only_undiscounted():
    binary = [resolve("resource-gathering-v0", gamma=g).objectives[1].binary for g in (1, 0.9)]
    assert binary == [True, False]


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("deep-sea-tresure-v0", {}, "did you mean deep-sea-treasure-v0"),
        ("CartPole-v1", {}, "scalar reward"),
        (SEA, {"env_args": {"colour": 1}}, "colour"),
        (SEA, {"bounds": [(0, 1)]}, "2 pairs"),
        (SEA, {"bounds": [(1, 0), None]}, "impossible"),
        (SEA, {"bounds": [None, (5, 9)]}, "cannot be right for time"),
        (SEA, {"gamma": 1.5}, "gamma"),
        ("example", {"horizon": 0}, "horizon"),
        (42, {}, "not int"),
    ],
)
def test_mistakes_are_named(target, options, cause):
    with pytest.raises(InputError, match=cause):
        resolve(target, **options)

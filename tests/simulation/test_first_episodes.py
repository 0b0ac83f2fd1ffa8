"""A change that is complete before a policy plays is put back or refused, and never certified."""

import functools
import importlib
import os
import sys

import gymnasium
import numpy as np
import pytest

import mo_lss

OPTIONS = {"runs": 60, "horizon": 20, "alpha": 1e-3, "workers": 1}


class Prize(gymnasium.Env):
    """Pays `prize()` at its last step, which comes later than the trials' last."""

    def __init__(self):
        self.observation_space = self.action_space = gymnasium.spaces.Discrete(2)
        self.reward_space = gymnasium.spaces.Box(0, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return 0, {}

    def step(self, action):
        self.t += 1
        return 0, np.array([self.t == 12 and self.prize(), 0.0]), self.t == 12, False, {}


def certified(target, **options):
    return mo_lss.certify(target, lambda _: 0, **OPTIONS | options)


def in_a_file(path):
    class Saves(Prize):
        def reset(self, **options):
            self.is_new = not os.path.exists(path)  # noqa: PTH110
            open(path, "w").close()  # noqa: PTH123
            return super().reset(**options)

        def prize(self):
            return self.is_new

    return Saves


def in_a_cache(path):
    load = functools.cache(lambda: [1])
    load()

    class Eats(Prize):
        def prize(self):
            won, load()[0] = load()[0], 0
            return won

    return Eats


def in_a_count_of_instances(path):
    class Ranked(Prize):
        made = 0

        def __init__(self):
            super().__init__()
            self.rank, Ranked.made = Ranked.made, Ranked.made + 1

        def prize(self):
            return self.rank == 0

    return Ranked


@pytest.mark.parametrize("leak", [in_a_file, in_a_cache, in_a_count_of_instances])
def test_what_cannot_be_put_back_is_refused(leak, tmp_path):
    with pytest.raises(mo_lss.SimulationError, match="very first episodes cannot be played again"):
        certified(leak(str(tmp_path / "saved")))


def test_built_objectives_neither_hide_it_nor_look_like_it(tmp_path):
    class Pays(Prize):
        def prize(self):
            return 1

    objectives = "twice=2*reward[0],min:loss=reward[1]"
    assert certified(Pays, objectives=objectives).points[0].mean == (2, 0)
    with pytest.raises(mo_lss.SimulationError, match="very first episodes"):
        certified(in_a_file(str(tmp_path / "saved")), objectives=objectives)


def test_check_reports_it_of_an_object(tmp_path):
    report = mo_lss.check(in_a_file(str(tmp_path / "saved"))(), horizon=20, workers=1)
    assert "very first episodes" in report.fault


@pytest.fixture
def levels(tmp_path, monkeypatch):
    """A module that has not been imported yet."""
    text = "import random\nCOINS = [1]\nLUCK = random.Random(0)"
    (tmp_path / "levels.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("levels")


@pytest.mark.parametrize("route", ["held", "imported"])
def test_a_module_is_put_back_however_it_is_reached(route, levels):
    config = importlib.import_module("levels")

    class Holds(Prize):
        def prize(self):
            won, config.COINS[0] = config.COINS[0], 0
            return won

    class Imports(Prize):
        def prize(self):
            from levels import COINS

            won, COINS[0] = COINS[0], 0
            return won

    assert certified(Holds if route == "held" else Imports).points[0].mean[0] == 1
    assert config.COINS == [1]


def test_a_generator_that_the_first_episode_imports_is_no_fault(levels):
    class Imports(Prize):
        def prize(self):
            from levels import LUCK

            return LUCK.random()

    assert certified(Imports).points[0].mean[0] == pytest.approx(0.5, abs=0.15)


def test_luck_that_a_constructor_draws_from_a_shared_generator_is_averaged_over():
    luck = np.random.default_rng(0)

    class Drawn(Prize):
        def __init__(self):
            super().__init__()
            self.amount = luck.random()

        def prize(self):
            return self.amount

    returns = certified(Drawn).episodes.returns[:, 0]
    assert len(set(returns)) == 60 and returns.mean() == pytest.approx(0.5, abs=0.15)


def test_a_generator_that_is_seeded_with_a_count_of_instances_is_no_fault():
    class Numbered(Prize):
        made = 0

        def __init__(self):
            super().__init__()
            Numbered.made += 1
            self.luck = np.random.default_rng(Numbered.made)

        def reset(self, **options):
            self.amount = self.luck.random()
            return super().reset(**options)

        def prize(self):
            return self.amount

    assert certified(Numbered).points[0].mean[0] == pytest.approx(0.5, abs=0.15)


def test_a_home_made_generator_does_not_start_over_in_each_round():
    state = [12345]

    class Noisy(Prize):
        def prize(self):
            return self.luck()

    def luck():
        state[0] = state[0] * 48271 % (2**31 - 1)
        return state[0] / 2**31

    env = Noisy()
    env.luck = luck
    result = certified(env, runs=300)
    assert result.premise.kind == "statistical" and len(set(result.episodes.returns[:, 0])) == 300
    assert state == [12345]

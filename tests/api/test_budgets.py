"""Certifying to a precision, to a time limit and until Ctrl-C, on a clock that steps drive."""

import math
import time
import warnings
from types import ModuleType, SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from toy_problems import holds, numbers

import mo_lss
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.simulation.pilots import run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.workers import Workers
from mo_lss.targets.resolving import resolve

UNIT = {"bounds": [(0, 1), (0, 1)], "workers": 1}
#: Like the real clock, it is out of reach of what puts users' objects back.
CLOCK = ModuleType("time")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Each step takes a millisecond, and nothing else takes any time."""
    vars(CLOCK).update(now=0.0, steps=0, stop_at=math.inf)
    fake = SimpleNamespace(monotonic=lambda: CLOCK.now, perf_counter=time.perf_counter)
    for module in ("api.played", "api.spending", "api.allocation", "api.timing"):
        monkeypatch.setattr(f"mo_lss.{module}.time", fake)
    for module in ("simulator", "determinism", "interrupts"):
        monkeypatch.setattr(f"mo_lss.simulation.{module}.time", fake)


def tick(seconds=0.001):
    CLOCK.now += seconds
    CLOCK.steps += 1
    if CLOCK.steps == CLOCK.stop_at:
        raise KeyboardInterrupt


class Coins(gym.Env):
    """Action a pays (1, 0) with chance a/100, and else (0, 1)."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(101)
    reward_space = gym.spaces.Box(0, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        tick()
        heads = self.np_random.random() < action / 100
        return 0, np.array([heads, not heads], float), True, False, {}


class SlowLosses(Coins):
    """A win takes one step. A loss, with chance 0.1, takes fifty, so wins finish first."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.length, self.t = 50 if self.np_random.random() < 0.1 else 1, 0
        return 0, {}

    def step(self, action):
        tick()
        self.t += 1
        return 0, np.array([self.length == 1, 0.02]), self.t == self.length, False, {}


class Lognormal(Coins):
    reward_space = gym.spaces.Box(-np.inf, np.inf, (2,))

    def step(self, action):
        x = self.np_random.lognormal()
        return 0, np.array([x, -x]), True, False, {}


class Arc(Coins):
    """Action a pays a point on a quarter circle, with a little noise."""

    def step(self, action):
        tick()
        angle = action / 100 * np.pi / 2
        size = self.np_random.uniform(0.8, 1)
        return 0, size * np.array([np.cos(angle), np.sin(angle)]), True, False, {}


def always(*actions):
    return {str(action): lambda _, action=action: action for action in actions}


def own_runs(result):
    return result.cost["runs"] - result.cost["audit_runs"]


def by_label(result):
    return {point.label: point for point in (*result.points, *result.dominated)}


def test_a_fixed_number_of_runs_has_the_digits_of_a_single_request():
    policies = list(always(30, 90).values())
    result = mo_lss.certify(
        Coins, policies, runs=700, seed=3, horizon=1, interval="bernstein", **UNIT
    )
    with Workers(1, None) as pool:
        simulator = Simulator(resolve(Coins, horizon=1, bounds=UNIT["bounds"]), 3, pool)
        source = Sampler(simulator, policies, run_pilot(simulator, policies, 35))
        # A third of α is for the scores, and a hundredth of the rest for Ctrl-C.
        log_alpha = math.log(0.1 - 0.1 / 3) + math.log1p(-0.01)
        boxes = certify(source, "bernstein", Fixed(np.array([700, 700])), Ledger(0.1), log_alpha)
    assert [list(point.pessimistic) for point in result.points] == boxes.low.tolist()
    assert [list(point.optimistic) for point in result.points] == boxes.high.tolist()


@pytest.mark.parametrize("interval", ["bernstein", "hoeffding", "normal"])
def test_each_policy_runs_until_it_has_the_precision(interval):
    points = by_label(
        mo_lss.certify(Coins, always(0, 50, 99), precision=0.04, interval=interval, **UNIT)
    )
    for label, point in points.items():
        assert np.subtract(point.optimistic, point.pessimistic).max() <= 0.08
        assert interval == "normal" or holds(point, (int(label) / 100, 1 - int(label) / 100))
    # Hoeffding's bound needs ln(1/δ)/2ε² runs, with δ = 0.1/12.
    assert points["50"].runs < 1.6 * math.log(120) / (2 * 0.04**2)
    assert interval == "hoeffding" or points["50"].runs > 3 * points["0"].runs


def test_a_precision_repeats_under_one_seed_and_yields_to_a_cap():
    first, second = (mo_lss.certify(Coins, always(50), precision=0.1, **UNIT) for _ in range(2))
    assert numbers(first) == numbers(second)
    capped = mo_lss.certify(Coins, always(50), precision=0.001, runs=100, **UNIT)
    assert capped.points[0].runs == 100 and "short of the precision" in capped.notes[-1]


def test_a_time_limit_is_kept_and_spent_on_the_widest_box():
    shown = []
    result = mo_lss.certify(
        Coins, always(0, 50), time_limit=4, progress=lambda task, *_: shown.append(task), **UNIT
    )
    points = by_label(result)
    assert 3.6 < CLOCK.now < 4.1 and result.guarantee == "sound"
    assert points["50"].runs > 3 * points["0"].runs
    assert "certifying, 0:02 left" in shown


def test_without_direct_bounds_short_time_goes_to_a_few_policies_that_span_the_front():
    options = UNIT | {"interval": "hoeffding"}
    result = mo_lss.certify(Arc, always(*range(0, 101, 3)), time_limit=6, **options)
    equal = mo_lss.certify(Arc, always(*range(0, 101, 3)), runs=6000 // 34, **options)
    assert result.metrics["hypervolume"] > equal.metrics["hypervolume"]


def test_short_time_tightens_the_hypervolume_itself():
    result = mo_lss.certify(Arc, always(*range(0, 101, 3)), time_limit=6, **UNIT)
    score = result.scores["hypervolume"]
    assert len(by_label(result)) == 34 and score.low > 0.95 * score.estimate


@pytest.mark.parametrize(
    "others",
    [{}, {"runs": 120}, {"precision": 0.01}, {"time_limit": 60}, {"interval": "hoeffding"}],
)
def test_a_total_is_kept_to_and_used_up(others):
    result = mo_lss.certify(Coins, always(10, 50, 90), total_runs=333, **UNIT | others)
    runs = [point.runs for point in by_label(result).values()]
    assert len(runs) == 3 and own_runs(result) == 333 and max(runs) <= others.get("runs", 333)
    assert sum(runs) >= 300


def test_a_small_total_is_split_evenly():
    result = mo_lss.certify(Coins, always(10, 50, 90), total_runs=11, **UNIT)
    assert sorted(point.runs for point in by_label(result).values()) == [3, 4, 4]
    assert result.method["interval"] == "gaffke" and result.method["total_runs"] == 11


def test_a_far_floor_is_named_with_its_remedies():
    options = {"runs": 50, "workers": 1, "horizon": 1}
    result = mo_lss.certify(Arc, always(50), bounds=[(-100, 1), (0, 1)], **options)
    (note,) = [note for note in result.notes if "--clip" in note]
    assert "could be -100" in note and "runs of each policy" in note
    low = float(note.split("--clip=")[1].split(":")[0])
    clipped = mo_lss.certify(Arc, always(50), clip=[(low, 1), (0, 1)], **options)
    assert result.points[0].pessimistic[0] < -5 and clipped.points[0].pessimistic[0] > 0.55
    assert not any("--clip" in note for note in clipped.notes)


def test_rare_successes_get_the_exact_binomial_interval():
    (point,) = mo_lss.certify(Coins, always(1), runs=2000, **UNIT).points
    exact = stats.binomtest(round(2000 * point.mean[0]), 2000).proportion_ci(1 - 0.99 * 0.1 / 2)
    assert (point.pessimistic[0], point.optimistic[0]) == pytest.approx(tuple(exact), rel=1e-3)


def test_boxes_hold_under_a_time_limit_when_short_episodes_win():
    misses = 0
    for seed in range(20):
        result = mo_lss.certify(SlowLosses, always(0), time_limit=2.5, seed=seed, **UNIT)
        misses += not holds(result.points[0], (0.9, 0.118))
        assert result.points[0].pessimistic[0] > 0.5
    assert misses <= 2


def test_boxes_hold_the_mean_of_the_clipped_return():
    # E min(X, c) = √e·Φ(ln c − 1) + c·(1 − Φ(ln c)) for a standard lognormal X.
    phi = lambda z: (1 + math.erf(z / 2**0.5)) / 2  # noqa: E731
    mean, share = math.e**0.5 * phi(math.log(3) - 1) + 3 * phi(-math.log(3)), phi(-math.log(3))
    options = {"clip": [(0, 3), (-3, 0)], "precision": 0.2, "workers": 1}
    points = [mo_lss.certify(Lognormal, always(0), seed=k, **options).points[0] for k in range(30)]
    assert sum(not holds(point, (mean, -mean)) for point in points) <= 3
    assert sum(point.clipped_bound < share for point in points) <= 3
    assert np.mean([point.mean[0] for point in points]) == pytest.approx(mean, abs=0.05)


def test_ctrl_c_gives_what_is_certified_so_far():
    CLOCK.stop_at = 3000
    result = mo_lss.certify(Coins, always(20, 80), runs=10**6, **UNIT)
    assert result.method["interrupted"] and result.guarantee == "sound"
    for point, chance in zip(result.points, (0.2, 0.8), strict=True):
        assert 500 < point.runs < 1500 and holds(point, (chance, 1 - chance))
        assert point.pessimistic[0] > chance - 0.15
    CLOCK.stop_at = CLOCK.steps + 2
    with pytest.raises(KeyboardInterrupt):
        mo_lss.certify(Coins, always(20), **UNIT)


@pytest.mark.parametrize("budget", [{"runs": 2000}, {"precision": 0.04}, {"total_runs": 3000}])
def test_a_checkpoint_resumes_to_the_same_digits_without_repeating_work(budget, tmp_path):
    options = UNIT | budget
    whole, steps = mo_lss.certify(Coins, always(30, 60), **options), CLOCK.steps
    options["checkpoint"] = tmp_path / "c"
    CLOCK.stop_at = steps + int(0.7 * steps)
    assert mo_lss.certify(Coins, always(30, 60), **options).method["interrupted"]
    resumed = mo_lss.certify(Coins, always(30, 60), **options)
    assert numbers(resumed) == numbers(whole)
    assert own_runs(resumed) == own_runs(whole)
    assert CLOCK.steps - CLOCK.stop_at < 0.8 * steps
    others = {"30": lambda _: 31, "60": lambda _: 60}
    for target, policies in ((Coins, others), (Arc, always(30, 60))):
        with pytest.raises(mo_lss.InputError, match="checkpoint"):
            mo_lss.certify(target, policies, **options)


def test_a_default_that_would_take_long_is_announced_at_once():
    def slow(_):
        tick(0.2)
        return 50

    with warnings.catch_warnings(action="error"):
        with pytest.raises(
            mo_lss.CertificationWarning, match=r"about [3-5]\d minutes.*--time-limit"
        ):
            mo_lss.certify(Coins, slow, **UNIT)
        assert CLOCK.now < 60
        mo_lss.certify(Coins, always(50), **UNIT)


@pytest.mark.parametrize(
    ("budget", "cause"),
    [
        ({"time_limit": 0}, "time limit"),
        ({"time_limit": math.nan}, "time limit"),
        ({"precision": [1, 2, 3]}, "precision"),
        ({"precision": 1e-9}, "relax it"),
        ({"total_runs": 0}, "total runs"),
        ({"precision": 0.1, "interval": "gaffke"}, "fixed beforehand"),
    ],
)
def test_impossible_budgets_are_refused(budget, cause):
    with pytest.raises(mo_lss.InputError, match=cause):
        mo_lss.certify(Coins, always(50), **UNIT | budget)

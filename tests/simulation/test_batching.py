"""Policies with `act_batch` run many episodes at once, and get the certificates they should."""

import habits
import numpy as np
import pytest
from gymnasium import spaces
from habits import STEPS, Coins, P
from toy_problems import Corridor, holds, numbers

import mo_lss

OPTIONS = {"runs": 640, "horizon": STEPS, "alpha": 1e-4, "workers": 1}


class Counting(habits.Batched):
    sizes = []  # noqa: RUF012  # of the class, so it is not put back as the policy's state is

    def act_batch(self, observations):
        self.sizes.append(len(observations))
        return super().act_batch(observations)


def test_a_batch_gives_the_digits_of_single_calls_on_any_number_of_workers():
    policy = Counting()
    together = mo_lss.certify(Coins, policy, **OPTIONS)
    assert policy.sizes.count(32) >= 640 * STEPS / 32 and together.notes == ()
    alone = mo_lss.certify(Coins, lambda observation: observation % 2, **OPTIONS)
    spread = mo_lss.certify(Coins, Counting(), **OPTIONS | {"workers": 2})
    assert numbers(together) == numbers(alone) == numbers(spread) and spread.notes == ()


class Geometric(Coins):
    """Ends with chance ½ at each step, which pays 1 in the objective that the action names."""

    def step(self, action):
        return 0, np.eye(2)[action], self.np_random.random() < 0.5, False, {}


class FirstTwo:
    """Takes action 0 until it has earned 2. It has no single call."""

    def reset_batch(self, count):
        self.earned = np.zeros(count)

    def observe_batch(self, rewards):
        self.earned += rewards[:, 0]

    def act_batch(self, observations):
        return (self.earned >= 2).astype(int)


def test_a_stateful_policy_keeps_its_rows_while_episodes_end():
    result = mo_lss.certify(Geometric, FirstTwo(), **OPTIONS | {"horizon": 4, "runs": 2000})
    assert holds(result.points[0], (1 + 1 / 2, 1 / 4 + 1 / 8)) and result.notes == ()


def test_masks_and_box_actions_come_in_rows():
    class Obeys:
        def act_batch(self, observations, action_mask):
            return action_mask.argmax(axis=1)

    class Pushes:
        def act_batch(self, observations):
            return np.ones((len(observations), 2))

    for env, policy in (
        (Corridor(mask=[0, 1]), Obeys()),
        (Corridor(spaces.Box(-1, 1, (2,))), Pushes()),
    ):
        result = mo_lss.certify(env, policy, runs=64, horizon=3, workers=1)
        assert (result.points[0].mean, result.notes) == ((3, 0), ())


def test_instances_that_share_their_state_do_not_run_together():
    class Shared(Coins):
        clock = [0]  # noqa: RUF012

        def reset(self, **options):
            self.clock[0] = 0
            return super().reset(**options)

        def step(self, action):
            self.t = self.clock[0]
            self.clock[0] += 1
            return super().step(action)

    result = mo_lss.certify(Shared, habits.Batched(), **OPTIONS)
    assert (
        holds(result.points[0], habits.value(P, 0.5)) and "one episode at a time" in result.notes[0]
    )


def test_a_policy_with_state_but_no_reset_batch_runs_alone():
    class Half(habits.Remembers, habits.Batched):
        pass

    result = mo_lss.certify(Coins, Half(), **OPTIONS)
    assert holds(result.points[0], habits.value(P, 0.5)) and "no reset_batch()" in result.notes[0]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(lambda n: 0, "an action for each of"), (lambda n: np.full(n, 2), "outside the space")],
)
def test_a_wrong_batch_is_named(answer, cause):
    policy = habits.Batched()
    policy.act_batch = lambda observations: answer(len(observations))
    result = mo_lss.certify(Coins, policy, **OPTIONS)
    assert holds(result.points[0], habits.value(P, 0.5)) and cause in result.notes[0]


class ResetsOnlyToResize:
    """One episode takes action 0 twice, and then 1. Batches of one size go on with 1."""

    rows = np.zeros(0)

    def reset(self):
        self.t = 0

    def __call__(self, observation):
        self.t += 1
        return int(self.t > 2)

    def reset_batch(self, count):
        self.rows = self.rows if len(self.rows) == count else np.zeros(count)

    def act_batch(self, observations):
        self.rows += 1
        return (self.rows > 2).astype(int)


class TiresInBatches:
    """Takes action 0 until batches have shown it 3,000 observations."""

    seen = 0

    def __call__(self, observation):
        return int(self.seen > 3000)

    def act_batch(self, observations):
        self.seen += len(observations)
        return np.full(len(observations), int(self.seen > 3000))


class ExploresMoreInBatches:
    def __call__(self, observation):
        return int(np.random.random() < 0.1)

    def act_batch(self, observations):
        return (np.random.random(len(observations)) < 0.15).astype(int)


class CentresItsBatch:
    """Alone, its centred observation is 0, so it takes action 1 when its noise is over 0.9."""

    def __call__(self, observation):
        return self.act_batch(np.array([observation]))[0]

    def act_batch(self, observations):
        centred = observations - np.mean(observations)
        return (centred + np.random.random(len(observations)) > 0.9).astype(int)


class Noisy(Coins):
    """Shows a fair coin. A step pays 1 in the objective that the action names."""

    def reset(self, **options):
        super().reset(**options)
        return int(self.np_random.integers(2)), {}

    def step(self, action):
        return int(self.np_random.integers(2)), np.eye(2)[action], False, False, {}


@pytest.mark.parametrize(
    ("policy", "ones", "workers"),
    [
        (ResetsOnlyToResize, 2, 1),
        (TiresInBatches, 0, 1),
        (TiresInBatches, 0, 2),
        (ExploresMoreInBatches, 0.4, 1),
        (CentresItsBatch, 0.4, 1),
    ],
)
def test_batches_that_stray_from_single_episodes_are_not_counted(policy, ones, workers):
    options = OPTIONS | {"horizon": 4, "runs": 2048, "workers": workers}
    result = mo_lss.certify(Noisy, policy(), **options)
    assert holds(result.points[0], (4 - ones, ones))
    assert "one episode at a time" in result.notes[-1]


def test_rounding_that_tips_a_tie_costs_no_batches():
    """A network's batch and single call differ in their last digits, which can tip a tie."""

    class Uniform(Coins):
        observation_space = spaces.Box(0, 1, (1,), float)

        def reset(self, **options):
            super().reset(**options)
            return self.np_random.random(1), {}

        def step(self, action):
            return self.np_random.random(1), np.eye(2)[action], False, False, {}

    class Rounds:
        def __init__(self, error):
            self.error = error

        def __call__(self, observation):
            return int(observation[0] > 0.5)

        def act_batch(self, observations):
            return (observations[:, 0] + self.error > 0.5).astype(int)

    options = OPTIONS | {"horizon": 5000, "runs": 32}
    tipped = mo_lss.certify(Uniform, Rounds(4e-5), **options)
    assert tipped.notes == ()
    assert tipped.episodes != mo_lss.certify(Uniform, Rounds(0), **options).episodes
    assert "one episode at a time" in mo_lss.certify(Uniform, Rounds(1e-3), **options).notes[0]


def test_an_environment_that_draws_from_numpys_global_generator_keeps_its_batches():
    together = mo_lss.certify(habits.FromNumPy, habits.Batched(), **OPTIONS)
    alone = mo_lss.certify(habits.FromNumPy, lambda observation: observation % 2, **OPTIONS)
    assert together.notes == () and together.episodes == alone.episodes

"""Agents that are conditioned on a preference."""

import gymnasium as gym
import numpy as np
import pytest

import mo_lss
from mo_lss import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.trained.spelling import Speller

torch = pytest.importorskip("torch")
ROWS = [[1.0, 0.0], [0.75, 0.25], [0.2, 0.8]]


class Split(gym.Env):
    """Three steps. Each pays the action, times a factor from 0.5 to 1."""

    observation_space = gym.spaces.Box(0, 1, (1,))
    action_space = reward_space = gym.spaces.Box(0, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.steps += 1
        reward = action * self.np_random.uniform(0.5, 1)
        return np.full(1, self.steps / 3, np.float32), reward, self.steps == 3, False, {}


def function(observation, weights):
    action = weights.astype(np.float32)
    weights[:] = 7  # it spoils what it is given
    return action


class Evaluated:
    def eval(self, obs, w):
        return w.astype(np.float32)


class Batched:
    def __call__(self, observation, weights):
        return weights.astype(np.float32)

    def act_batch(self, observations, weights):
        SIZES.append(len(np.unique(weights, axis=0)))
        return weights.astype(np.float32)


SIZES = []


def layer():
    linear = torch.nn.Linear(3, 2, bias=False)
    linear.weight.data = torch.tensor([[0.0, 1, 0], [0, 0, 1]])
    return linear


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = layer()

    def forward(self, observation, weights):
        return self.layer(torch.cat([observation, weights], dim=-1))


def around_a_network():
    network = layer()

    def act(observation, weights):
        return network(torch.tensor([*observation, *weights], dtype=torch.float32)).detach().numpy()

    return act


def certify(agent, weights=ROWS, **options):
    return mo_lss.certify(
        Split, agent, weights=weights, horizon=3, **{"runs": 5, "workers": 1} | options
    )


def assert_like_a_plain_loop(result):
    weights = {point.label: point.weights for point in (*result.points, *result.dominated)}
    episodes, env = result.episodes, Split()
    for label, seed, returns in zip(episodes.policy, episodes.seed, episodes.returns, strict=True):
        env.reset(seed=int(seed))
        total = sum(env.step(np.array(weights[label]))[1] for _ in range(3))
        np.testing.assert_allclose(returns, total, atol=1e-6)


@pytest.mark.parametrize("make", [lambda: function, Evaluated, Batched, Network])
def test_each_kind_of_agent_earns_what_a_plain_loop_does(make):
    result = certify(make())
    assert sorted(point.weights for point in result.points) == sorted(map(tuple, ROWS))
    assert result.weights == tuple(map(tuple, ROWS))
    assert len(result.episodes) == 15
    assert not any("one episode at a time" in note for note in result.notes)
    assert_like_a_plain_loop(result)


def test_episodes_of_different_weights_share_a_batch_on_any_number_of_workers():
    SIZES.clear()
    result = certify(Batched(), [[k / 19, 1 - k / 19] for k in range(20)])
    assert 6 in SIZES  # of 5 runs each, in batches of at most 32
    assert_like_a_plain_loop(result)
    assert certify(Batched(), result.weights, workers=2).episodes == result.episodes


def test_a_batch_that_differs_at_one_preference_is_not_used():
    class Uneven(Batched):
        def act_batch(self, observations, weights):
            return np.where(weights[:, :1] == 0.5, 1, weights).astype(np.float32)

    assert_like_a_plain_loop(certify(Uneven(), [[k / 60, 1 - k / 60] for k in range(61)]))


def test_a_batch_that_confuses_its_preferences_is_not_used():
    class Confused(Batched):
        def act_batch(self, observations, weights):
            return np.tile(weights[0], (len(weights), 1)).astype(np.float32)

    result = certify(Confused())
    assert any("one episode at a time" in note for note in result.notes)
    assert_like_a_plain_loop(result)


def test_scores_are_not_taken_for_vectors_when_the_batch_has_as_many_rows_as_actions():
    speller = Speller(Actions.of(gym.spaces.Discrete(3)), "network")
    assert speller(np.eye(3)[[2, 0, 1]], 3, np.full((3, 3), 1 / 3)).tolist() == [2, 0, 1]


@pytest.mark.parametrize("make", [Network, around_a_network])
def test_one_file_is_saved_and_serves_other_weights(make, tmp_path):
    result = certify(make(), save_policies=tmp_path)
    assert_like_a_plain_loop(result)
    (file,) = tmp_path.glob("*.onnx")
    other = certify(file, [[0.5, 0.5], [0.1, 0.9]])
    assert {point.weights for point in other.points} == {(0.5, 0.5), (0.1, 0.9)}
    assert_like_a_plain_loop(other)


def test_weights_come_from_a_file_and_verify_takes_the_agent(tmp_path):
    (tmp_path / "weights.csv").write_text("a;b\r\n1;0\r\n0,75;0,25\r\n", encoding="utf-16")
    certify(function, tmp_path / "weights.csv").save(tmp_path / "result.json")
    result = mo_lss.load(tmp_path / "result.json")
    assert result.weights == ((1, 0), (0.75, 0.25))
    assert mo_lss.verify(result, target=Split, policies=function, runs=20, workers=1)


def test_a_checkpoint_is_of_its_weights(tmp_path):
    first = certify(function, checkpoint=tmp_path / "c")
    assert certify(function, checkpoint=tmp_path / "c").episodes == first.episodes
    with pytest.raises(InputError, match="other policies"):
        certify(function, [[1, 0], [0.7, 0.3], [0.2, 0.8]], checkpoint=tmp_path / "c")


@pytest.mark.parametrize(
    ("agent", "weights", "cause"),
    [
        (function, [[1, 0, 0]], "rows of 2 numbers"),
        (function, [[1, 0], [1]], "rows of 2 numbers"),
        (function, 2.5, "whole number"),
        (function, 1, "between 2"),
        (function, [[1.5, -0.5]], "not negative"),
        (function, [[np.nan, 1]], "finite"),
        (function, None, "give the preferences too"),
        (Evaluated(), None, "give the preferences too"),
        (lambda observation: 0, ROWS, "takes none"),
        (lambda observation, deterministic=True: 0, ROWS, "takes none"),
    ],
)
def test_a_mistake_gets_one_line(agent, weights, cause):
    with pytest.raises(InputError, match=cause) as caught:
        certify(agent, weights)
    assert "\n" not in str(caught.value)

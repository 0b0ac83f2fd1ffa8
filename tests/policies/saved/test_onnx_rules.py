"""What the inputs and outputs of an ONNX model mean."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from policies.saved.onnx_models import Counter, actions, linear, model, read, write

from mo_lss.errors import InputError

STEPS = np.float32([[0, 1], [1, 1], [2, 1], [3, 1]])


@pytest.fixture
def policies(tmp_path):
    def policies(proto, env=Counter, **entry):
        path = write(tmp_path / "net.onnx", model(proto) if isinstance(proto, str) else proto)
        if entry:
            index = {"policies": [{"path": "net.onnx", **entry}]}
            (tmp_path / "policies.json").write_text(json.dumps(index))
        return read(path, env)

    return policies


@pytest.mark.parametrize(
    "proto",
    [
        linear(),
        linear(rows=1),
        """g (double[2] x) => (int64 y) <double[2, 3] w = {-1, 1, 0, 1.5, -1.5, -9}>
           { s = MatMul(x, w)  y = ArgMax<keepdims = 0>(s) }""",
        """g (float[1, N, 2] x) => (float[1, N, 2] value, float[1, N, 3] action)
           <float[2, 3] w = {-1, 1, 0, 1.5, -1.5, -9}> { value = Neg(x)  action = MatMul(x, w) }""",
    ],
    ids=["batch", "batch of one", "no batch axis", "episodes second"],
)
def test_scores_or_actions_in_any_usual_layout(policies, proto):
    [policy] = policies(proto)
    assert actions(policy) == [0, 0, 1, 1]
    assert pickle.loads(pickle.dumps(policy)).act_batch(STEPS).tolist() == [0, 0, 1, 1]
    assert policy.deterministic and policy.label == "net"


def test_a_model_that_mixes_the_rows_of_a_batch_is_run_row_by_row(policies):
    [policy] = policies("""
        g (float[N, 2] x) => (float[N, 3] y) <float[2, 3] w = {-1, 1, 0, 1.5, -1.5, -9}>
        { s = MatMul(x, w)  m = ReduceSum(x, a)  t = MatMul(m, w)  y = Add(s, t) }
        """.replace("-9}>", "-9}, int64[1] a = {0}>"))  # fmt: skip
    assert policy.act_batch(STEPS[[0, 3, 3, 3]]).tolist() == [0, 1, 1, 1]


def test_continuous_actions_are_clipped_and_shaped(policies):
    class Continuous(Counter):
        action_space = gym.spaces.Box(-1, 2, (1, 2), np.float64)

        def step(self, action):
            return super().step(0)

    [policy] = policies(linear("{1, -1, 0, 0}", columns=2), Continuous)
    chosen = policy.act_batch(STEPS)
    assert chosen.dtype == np.float64
    assert chosen.tolist() == [[[0, 0]], [[1, -1]], [[2, -1]], [[2, -1]]]


WEIGHTED = """
    g (float[N, 2] x, float[N, 2] weights) => (float[N, 3, 2] q)
    <float[2, 6] w = {0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0.4, 0.4}, int64[3] shape = {-1, 3, 2}>
    { flat = MatMul(x, w)  q = Reshape(flat, shape) }"""


def test_value_vectors_are_weighted_and_missing_weights_are_spread(policies):
    spread = policies(WEIGHTED)
    assert len(spread) == 32
    for policy in spread:
        assert actions(policy) == [int(np.argmax(policy.values["weights"]))] * 4
    [given] = policies(WEIGHTED, label="second", inputs={"weights": [0.2, 0.8]})
    assert (given.label, actions(given)) == ("second", [1] * 4)


@pytest.mark.parametrize(("state", "successor"), [("h", "next_h"), ("h_in", "h_out")])
def test_a_state_is_carried_within_an_episode_only(policies, state, successor):
    text = f"""
        g (float[N, 2] x, float[1, N, 2] {state}) => (float[1, N, 2] {successor}, float[1, N, 3] y)
        <float[2, 3] w = {{-1, 1, 0, 0.75, -0.75, -9}}>
        {{ {successor} = Add({state}, x)  y = MatMul({successor}, w) }}"""
    [policy] = policies(text)  # it takes action 1 once the mean of the steps so far is over 0.75
    assert actions(policy) == actions(policy) == [0, 0, 1, 1]
    policy.reset_batch(2)
    assert policy.act_batch(STEPS[[3, 0]]).tolist() == [1, 0]
    assert policy.act_batch(STEPS[[0, 1]]).tolist() == [1, 0]
    with pytest.raises(InputError, match="in the middle of 2 episodes"):
        policy.act_batch(STEPS)
    [primed] = policies(text, inputs={state: [9, 0]})
    assert actions(primed) == [1] * 4


@pytest.mark.parametrize(
    ("name", "size", "weights", "gamma", "expected"),
    [
        ("step", 1, "{-1, 1, 0}", 1, [0, 0, 1, 1]),
        ("reward", 2, "{-2, 2, 0, 0, 0, 0}", 1, [0, 1, 0, 1]),
        ("accrued_reward", 2, "{-0.9, 0.9, 0, 0, 0, 0}", 1, [0, 0, 1, 1]),
        ("accrued_reward", 2, "{-0.9, 0.9, 0, 0, 0, 0}", 0.5, [0, 0, 0, 1]),
    ],
)
def test_supplied_inputs(policies, name, size, weights, gamma, expected):
    text = f"""
        g (float[N, 2] x, float[N, {size}] {name}) => (float[N, 3] y)
        <float[{size}, 3] w = {weights}, float[3] b = {{1.5, -1.5, -9}}>
        {{ y = Gemm({name}, w, b) }}"""
    [policy] = policies(text, gamma=gamma)
    assert actions(policy) == actions(policy) == expected


def test_the_mask_reaches_the_model(policies):
    [policy] = policies("""g (float[N, 2] x, float[N, 3] action_mask) => (float[N, 3] y)
                           { y = Identity(action_mask) }""")
    assert policy.act_batch(STEPS[:2], action_mask=[[0, 0, 1], [0, 1, 0]]).tolist() == [2, 1]
    assert policy(STEPS[0]) == 0


@pytest.mark.parametrize(("noise", "share"), [("uniform_noise", 0.25), ("normal_noise", 0.5987)])
def test_noise_comes_from_numpys_generator(policies, noise, share):
    [policy] = policies(f"""g (float[N, 2] x, float[N] {noise}) => (bool[N] y) <float c = {{0.25}}>
                            {{ y = Less({noise}, c) }}""")
    assert not policy.deterministic
    draws = []
    for _ in range(2):
        np.random.seed(0)
        policy.reset_batch(20_000)
        draws.append(policy.act_batch(np.zeros((20_000, 2))))
    assert np.array_equal(*draws)
    assert draws[0].mean() == pytest.approx(share, abs=0.012)


class Keyed(Counter):
    observation_space = gym.spaces.Dict(late=gym.spaces.Discrete(2), time=gym.spaces.Box(0, 4))

    def view(self):
        return {"time": np.float32([self.time]), "late": int(self.time > 2)}


@pytest.mark.parametrize(
    "text",
    [
        "g (float[N, 1] time, int64[N] late) => (int64[N] y) { y = Identity(late) }",
        "g (float[N, 3] x) => (float[N] y) <int64 k = {1}> { y = Gather<axis = 1>(x, k) }",
    ],
    ids=["an input for each key", "flattened"],
)
def test_dictionary_observations(policies, text):
    [policy] = policies(text, Keyed)
    assert actions(policy, Keyed) == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("proto", "words"),
    [
        (linear("{1, 2, 3, 4}", columns=2), "a score for each of its 3 actions"),
        (linear("{1, 2, 3, 4, 5, nan}"), "gives NaN"),
        (linear("{0, 7}", columns=1), "chose the action 7, outside the space"),
        (linear(rows=8), r"takes 'x' of shape \(8, 2\)"),
        ("g (float[N, 3] x) => (float[N, 3] y) { y = Neg(x) }", r"takes 'x' of shape \(3,\)"),
        ("g (float[N, 2] a, float[N, 2] b) => (float[N, 2] y) { y = Add(a, b) }", "only one can"),
        ("g (string[N, 2] x) => (string[N, 2] y) { y = Identity(x) }", "must be numbers"),
        ("g (float[N, 99999, 99999] x) => (float[N] y) { y = Neg(x) }", "over 16,777,216 numbers"),
        ("g (float[N, 2] x) => (float[N, 3] y) { y = MatMul(x, lost) }", "cannot be run"),
        ("g (float[N, 2] step) => (float[N, 2] y) { y = Neg(step) }", "an input for the observa"),
        (WEIGHTED.replace("2] weights", "3] weights"), "takes 3 weights for 2 objectives"),
        (
            "g (float[N, 2] x, float[N, 3] reward) => (float[N, 3] y) { y = Neg(reward) }",
            r"takes reward of shape \(3,\)",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_model_that_does_not_fit_is_one_line(policies, capfd, proto, words):
    with pytest.raises(InputError, match=words) as caught:
        policies(proto)
    assert "net" in str(caught.value) and "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("inputs", "words"), [({"bias": [1]}, "no input 'bias'"), ({"weights": [1]}, "not 1 numbers")]
)
def test_values_must_fit_their_inputs(policies, inputs, words):
    with pytest.raises(InputError, match=words):
        policies(WEIGHTED, inputs={"weights": [1, 0], **inputs})

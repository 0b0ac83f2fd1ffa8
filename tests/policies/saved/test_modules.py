"""Users' own torch modules and functions, as policies and as exports."""

import os

import numpy as np
import pytest
from policies.saved.onnx_models import Counter, actions, read

import mo_lss
from mo_lss.errors import InputError
from mo_lss.policies.saved import save_policies
from mo_lss.targets.resolving import resolve

if os.environ.get("CI") != "true":
    pytest.importorskip("torch")

import torch
from torch import nn

from mo_lss.policies.trained.torch_rules import TorchRule, frozen


def layer(bias=1.5):
    """It scores action 0 highest before step `bias`, and action 1 afterwards."""
    linear = nn.Linear(2, 3, bias=False)
    linear.weight.data = torch.tensor([[-1, bias], [1, -bias], [0, -9.0]])
    return linear


class Wrapped(nn.Module):
    def __init__(self, forward):
        super().__init__()
        self.net, self.function = layer(), forward

    def forward(self, x):
        return self.function(self.net, x)


def saved(policies, folder):
    return save_policies(policies, ["mine"] * len(policies), folder, resolve(Counter, horizon=4))


@pytest.fixture(autouse=True)
def _short_checks(monkeypatch):
    monkeypatch.setattr("mo_lss.policies.saved.export.FILE_STEPS", 100)


class Jitters(nn.Module):
    def forward(self, x):
        return nn.functional.dropout(x, 0.5, self.training)


@pytest.mark.parametrize("last", [nn.Dropout(0.3), nn.BatchNorm1d(3), Jitters()], ids=str)
def test_a_result_says_that_training_mode_was_switched_off(last):
    module = nn.Sequential(layer(), last)
    with pytest.warns(mo_lss.CertificationWarning, match=type(last).__name__):
        result = mo_lss.certify(Counter, module, runs=4, horizon=4, workers=1)
    assert "certified in evaluation mode" in " ".join(result.notes) and module.training
    assert read(module.eval())[0].warnings == read(nn.Sequential(layer()))[0].warnings == []


@pytest.mark.parametrize(
    "module",
    [
        nn.Sequential(layer(), nn.Dropout(0.9)),
        nn.Sequential(layer(), nn.BatchNorm1d(3)),
        nn.Sequential(layer(), nn.Softmax(dim=0)),
        Wrapped(lambda net, x: net(x).argmax()),
        Wrapped(lambda net, x: (net(x).argmax(1), x)),
    ],
    ids=["dropout", "batch norm", "softmax of one", "argmax of one", "tuple"],
)
def test_a_module_of_tensors_is_a_policy_and_exports(module, tmp_path):
    [policy] = read(module)
    assert module.training
    for parameter in module.parameters():
        parameter.data.zero_()
    for each in (policy, *saved([policy], tmp_path), *read(tmp_path)):
        assert actions(each) == [0, 0, 1, 1]
        assert each.act_batch(np.float32([[3, 1], [0, 1]])).tolist() == [1, 0]


class Explores(nn.Module):
    """Gives the scores that it gets, but once in a hundred steps makes action 3 the best."""

    def forward(self, x):
        return x + (torch.rand_like(x) < 0.01).float() * torch.tensor([0.0, 0.0, 0.0, 1e3])


class ExploresWithWeights(Explores, nn.Linear):
    pass


def downwards(*layers):
    """In Deep Sea Treasure it dives to the first treasure, unless `layers` change its scores."""
    linear = nn.Linear(2, 4)
    linear.weight.data.zero_()
    linear.bias.data = torch.tensor([0.0, 1, 0, 0])
    return nn.Sequential(linear, *layers)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: downwards(torch.jit.script(Explores())),
        lambda: torch.fx.symbolic_trace(downwards(Explores())),
        lambda: downwards(nn.utils.parametrizations.weight_norm(ExploresWithWeights(4, 4))),
    ],
    ids=["TorchScript", "fx", "parametrised"],
)
def test_a_users_code_in_a_class_of_torch_is_not_taken_to_be_deterministic(make):
    [point] = mo_lss.certify("deep-sea-treasure-v0", make(), runs=20, seed=1, workers=1).points
    assert not point.policy.deterministic and point.pessimistic != point.optimistic


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "compiled",
    [
        torch.jit.script,
        lambda network: torch.jit.trace(network, torch.zeros(1, 2)),
        lambda network: torch.jit.freeze(torch.jit.script(network)),
    ],
    ids=["scripted", "traced", "frozen"],
)
def test_a_torchscript_module_is_given_tensors(compiled):
    network = compiled(downwards(nn.Dropout(0.9)).eval())
    [point] = mo_lss.certify("deep-sea-treasure-v0", network, runs=20, workers=1).points
    assert point.mean == pytest.approx((0.7, -1))  # the first treasure, after one step
    assert point.label == "Sequential"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_torchscript_module_in_training_mode_is_warned_of_and_left_so():
    network = torch.jit.script(downwards(nn.Dropout(0.9)))
    with pytest.warns(mo_lss.CertificationWarning, match="where its Dropout acts differently"):
        [point] = mo_lss.certify("deep-sea-treasure-v0", network, runs=20, workers=1).points
    assert point.mean == pytest.approx((0.7, -1))
    assert network.training and all(x.requires_grad for x in network.parameters())


@pytest.mark.parametrize(
    ("network", "pure"),
    [
        (downwards(nn.Dropout(), nn.utils.parametrizations.weight_norm(nn.Linear(4, 4))), True),
        (nn.TransformerEncoderLayer(2, 1, 2, activation="gelu"), True),
        (nn.TransformerEncoderLayer(2, 1, 2, activation=lambda x: torch.rand_like(x)), False),
        (nn.FractionalMaxPool2d(2, 1), False),
    ],
)
def test_torchs_own_layers_are_pure_unless_they_may_draw(network, pure):
    assert TorchRule(frozen(network), []).pure == pure


def test_a_module_that_does_not_fit_is_one_line():
    with pytest.raises(InputError, match=r"module Linear does not map .* shapes cannot be multi"):
        read(nn.Linear(5, 3))
    with pytest.raises(InputError, match="a score for each of its 3 actions"):
        read(nn.Linear(2, 5))


def test_a_module_with_a_state_is_told_that_it_gets_no_tensors():
    module = layer()
    module.reset = lambda: None
    with pytest.raises(InputError, match=r"has reset\(\), so .* make the tensor in forward"):
        read(module)


def test_a_module_of_observations_stays_as_it_is_and_exports(tmp_path):
    module = Wrapped(lambda net, x: int(net(torch.from_numpy(x)).argmax()))
    assert read(module) is module
    [export] = saved([module], tmp_path)
    assert actions(export) == [0, 0, 1, 1] and "may differ elsewhere" in export.warnings[0]


def test_functions_that_load_weights_into_one_network_export_their_own(tmp_path):
    shared = layer()

    def policy(weights):
        def act(observation):
            shared.load_state_dict(weights)
            return shared(torch.tensor(observation)).argmax().item()

        return act

    exports = saved([policy(layer(bias).state_dict()) for bias in (0.5, 2.5)], tmp_path)
    assert list(map(actions, exports)) == [[0, 1, 1, 1], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (lambda x: 1, "calls no torch network"),
        (lambda x: int(layer()(torch.tensor(x)).argmax()) if x[0] < 3 else 2, "differently at 25"),
        (Wrapped(lambda net, x: net(x) if x[..., 0].sum() < 1 else -net(x)), "acts differently"),
        (Wrapped(lambda net, x: net(x) + torch.randn(3)), "draws random numbers itself"),
        (Wrapped(lambda net, x: torch.special.zeta(net(x).abs() + 2, 1)), "cannot export"),
    ],
)
def test_an_export_that_fails_its_check_writes_nothing(tmp_path, policy, words):
    with pytest.raises(InputError, match=f"mine cannot be saved: .*{words}.*with --policies"):
        saved(read([layer(), policy]), tmp_path / "saved")
    assert not (tmp_path / "saved").exists()


def test_saving_again_repeats_and_keeps_earlier_files(tmp_path):
    first, second, again = (saved(read([layer(x)]), tmp_path)[0] for x in (1.5, 0.5, 1.5))
    assert first.digest == again.digest != second.digest
    assert len(list(tmp_path.glob("*.onnx"))) == 2
    (tmp_path / "policies.json").write_text('{"policies": [{"path": "mine.onnx"}]}')
    with pytest.raises(InputError, match="written by hand"):
        saved([first], tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        saved([first], first.source.path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamic", [False, True])
def test_an_lstm_that_a_user_exported_acts_as_in_torch(tmp_path, dynamic):
    class Recurrent(nn.Module):
        def __init__(self):
            super().__init__()
            self.lstm = nn.LSTM(2, 3, num_layers=2)

        def forward(self, x, h, c):
            output, (h, c) = self.lstm(x[None], (h, c))
            return output[0], h, c

    torch.manual_seed(0)
    network, state = Recurrent().requires_grad_(False), [torch.zeros(2, 1, 3)] * 2
    for parameter in network.parameters():
        parameter.normal_(0, 2)
    axes = {"obs": {0: "n"}, "h_in": {1: "n"}, "c_in": {1: "n"}, "scores": {0: "n"}}
    torch.onnx.export(
        network, (torch.zeros(1, 2), *state), tmp_path / "lstm.onnx", dynamo=False,
        input_names=["obs", "h_in", "c_in"], output_names=["scores", "h_out", "c_out"],
        dynamic_axes=axes if dynamic else None,
    )  # fmt: skip
    [policy] = read(tmp_path)
    state = [torch.zeros(2, 8, 3)] * 2
    policy.reset_batch(8)
    for seen in torch.randn(6, 8, 2):
        scores, *state = network(seen, *state)
        assert policy.act_batch(seen.numpy()).tolist() == scores.argmax(1).tolist()


def test_a_network_in_double_precision_is_given_that(tmp_path):
    network = torch.nn.Linear(2, 3).double()
    options = {"horizon": 5, "runs": 5, "workers": 1}
    for folder in (None, tmp_path):
        result = mo_lss.certify("mo-mountaincar-v0", network, save_policies=folder, **options)
        for observation in ([9.0, 0.0], [-9.0, 0.0], [0.0, 9.0]):
            scores = network(torch.tensor(observation, dtype=torch.float64))
            assert result.points[0].policy(observation) == scores.argmax()


@pytest.mark.parametrize(
    ("name", "inputs", "warned"), [("Pendulum-v1", 3, True), ("MountainCarContinuous-v0", 2, False)]
)
def test_an_actor_that_ends_in_a_tanh_is_named_unless_that_fits(name, inputs, warned, tmp_path):
    actor = torch.nn.Sequential(torch.nn.Linear(inputs, 1), torch.nn.Tanh(), torch.nn.Flatten())
    torch.onnx.export(actor, (torch.zeros(1, inputs),), tmp_path / "actor.onnx", dynamo=False)
    options = {"objectives": "gain=reward,min:steps=1", "horizon": 2, "runs": 5, "workers": 1}
    result = mo_lss.certify(name, tmp_path / "actor.onnx", **options)
    assert any("ends in a tanh" in note for note in result.notes) == warned


def test_the_newer_exporter_stands_in_for_the_older(tmp_path, monkeypatch):
    pytest.importorskip("onnxscript")
    export = torch.onnx.export

    def only_the_newer(*arguments, dynamo, **options):
        if not dynamo:
            raise NotImplementedError
        return export(*arguments, dynamo=dynamo, **options)

    monkeypatch.setattr(torch.onnx, "export", only_the_newer)
    network, options = torch.nn.Linear(2, 3), {"horizon": 5, "runs": 5, "workers": 1}
    result = mo_lss.certify("mo-mountaincar-v0", network, save_policies=tmp_path, **options)
    policy = result.points[0].policy
    assert policy.rule.batched and policy([9.0, 0.0]) == network(torch.tensor([9.0, 0])).argmax()

"""Users' own torch modules as policies, and the networks inside their functions.

This module imports torch, so it is imported only once the user has.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_pre_hook

from mo_lss.errors import InputError
from mo_lss.policies.preferences import Conditioned, acting_function, conditioned, with_weights
from mo_lss.policies.protocol import Policy, hook
from mo_lss.policies.saved.trials import Trials
from mo_lss.policies.trained.policy import Details, TrainedPolicy
from mo_lss.policies.trained.rules import CONSTANT, OBSERVATION, WEIGHTS, Input, RowByRow, Rule
from mo_lss.policies.trained.spelling import Reader, Speller
from mo_lss.policies.trained.torch_rules import TorchRule, frozen

MAX_NETWORKS = 4  # how many of the modules that a function calls are tried in its place


def adapted(module: nn.Module, trials: Trials) -> Policy:
    """A module that takes tensors as a policy. One that takes observations already is one."""
    if hook(module, "act_batch"):
        return module
    if hooks := [name for name in ("reset", "observe") if hook(module, name)]:
        return _checked_stateful(module, hooks[0], trials)
    return _tensor_policy(module, trials, None) if _wants_tensors(module, trials) else module


def for_each_preference(module: nn.Module, trials: Trials, weights: np.ndarray) -> list[Policy]:
    """The same for a module of (observation, weights): a policy for each row of weights."""
    acts_itself = acting_function(module) is not module or any(
        hook(module, name) for name in ("act_batch", "reset", "observe")
    )
    if acts_itself or not _wants_tensors(module, trials, weights[0].copy()):
        return list(conditioned(module, weights))
    policy = _tensor_policy(module, trials, weights)
    return [with_weights(policy, row) for row in weights]


def _wants_tensors(module: nn.Module, trials: Trials, *weights: np.ndarray) -> bool:
    with trials.seeded():
        observation = trials.first_observation()
        try:
            copy = frozen(module)
        except Exception:  # it holds a lock or the like, so it can only be used as it is
            return False
        try:
            copy(observation, *weights)
        except (TypeError, AttributeError):  # as torch's layers answer to what is not a tensor
            return True
        except RuntimeError:  # as TorchScript's do
            return any(isinstance(layer, torch.jit.ScriptModule) for layer in copy.modules())
        except Exception:  # certification will name the error
            return False
    return False


def _class_name(module: nn.Module) -> str:
    """That of the class which the user wrote, also if TorchScript has compiled it."""
    is_script = isinstance(module, torch.jit.ScriptModule)
    return str(module.original_name) if is_script else type(module).__name__


def _mode_warnings(module: nn.Module, label: str) -> list[str]:
    """A warning if the copy in evaluation mode will act otherwise than the module does now."""
    for layer in module.modules():
        # `torch.jit.freeze` takes the mode away.
        if getattr(layer, "training", False) and _depends_on_mode(layer):
            return [
                f"the module {label} is in training mode, but is certified in evaluation mode, "
                f"where its {_class_name(layer)} acts differently: call eval() on it, or give a "
                f"function that calls it"
            ]
    return []


def _depends_on_mode(layer: nn.Module) -> bool:
    """Whether it has dropout or running statistics, or its `forward` asks for the mode."""
    if isinstance(layer, torch.jit.ScriptModule):  # one without a `forward` has no code
        return hasattr(layer, "forward") and "self.training" in layer.code
    if isinstance(layer, nn.modules.dropout._DropoutNd):
        return layer.p > 0
    if hasattr(layer, "track_running_stats"):
        return bool(layer.track_running_stats)
    if isinstance(getattr(layer, "dropout", None), int | float):  # as in an LSTM or attention
        return bool(layer.dropout)
    code = getattr(layer.forward, "__code__", None)
    return code is not None and "training" in code.co_names


def _tensor_policy(module: nn.Module, trials: Trials, weights: np.ndarray | None) -> TrainedPolicy:
    """The policy around a copy of a module that takes tensors."""
    label = str(getattr(module, "label", None) or _class_name(module))
    failures: list[Exception] = []
    for policy in _fitting_policies(frozen(module), label, trials, failures, weights):
        policy.warnings += _mode_warnings(module, label)
        return policy
    error = next((x for x in failures if isinstance(x, InputError)), failures[0])
    cause = " ".join(str(error).split())
    raise InputError(
        f"the module {label} does not map this environment's observations to actions: {cause}"
    )


def _checked_stateful(module: nn.Module, method: str, trials: Trials) -> Policy:
    """A module with a state is used as it is, so it has to take observations itself."""
    with trials.seeded():
        observation = trials.first_observation()
        try:
            copy = frozen(module)
            if reset := hook(copy, "reset"):
                reset()
            copy(observation)
        except Exception as error:  # certification will name any other error
            # torch has no type for this error. Its wording only decides which advice is given.
            if isinstance(error, TypeError) and "Tensor" in str(error):
                raise InputError(
                    f"the module {type(module).__name__} has {method}(), so it is called as any "
                    f"policy is, with the observation itself: make the tensor in forward(), and "
                    f"return an action"
                ) from error
    return module


def networks_in(policy: Policy, label: str, trials: Trials) -> Iterator[TrainedPolicy]:
    """Policies that may act like a function: each module that it calls, outermost first."""
    called: dict[int, nn.Module] = {id(policy): policy} if isinstance(policy, nn.Module) else {}

    def note(module: nn.Module, inputs: Any) -> None:
        called.setdefault(id(module), module)

    with trials.seeded(), register_module_forward_pre_hook(note):
        list(trials.play([policy], 1))
    for network in [frozen(module) for module in list(called.values())[:MAX_NETWORKS]]:
        if not isinstance(policy, Conditioned):
            yield from _fitting_policies(network, label, trials, [], None)
            continue
        for form in (network, _Joined(network)):
            yield from _fitting_policies(form, label, trials, [], policy.weights[None])


class _Joined(nn.Module):
    """A network whose one input is the observation followed by the weights."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, observations: Tensor, weights: Tensor) -> Any:
        return self.network(torch.cat([observations, weights], dim=-1))


def _fitting_policies(
    network: nn.Module,
    label: str,
    trials: Trials,
    failures: list[Exception],
    weights: np.ndarray | None,
) -> Iterator[TrainedPolicy]:
    """A policy for each form of the observation on which the network gives actions or scores.

    What it raises on the other forms is added to `failures`.
    """
    speller = Speller(trials.actions, label)
    details, constants = Details(label), []
    floats = _float_type(network)
    if weights is not None:
        details = Details(label, {WEIGHTS: weights[len(weights) // 2]})
        constants = [Input(WEIGHTS, CONSTANT, weights.shape[1:], floats)]
    tried = frozen(network)  # a trial must not change a network that keeps a state
    for observation, reader in _observation_forms(trials, floats):
        inputs = [observation, *constants]
        batched = TorchRule(partial(_on_batch, tried), inputs)
        # A single observation comes first: softmax(dim=0) would spoil a batch without an error.
        for call in (_on_one, _on_batch):
            rule: Rule = RowByRow(TorchRule(partial(call, tried), inputs))
            try:
                fast = trials.batches_alike(
                    TrainedPolicy(rule, [reader], speller, details), batched
                )
            except Exception as error:
                failures.append(error)
                continue
            rule = TorchRule(partial(_on_batch if fast else call, network), inputs)
            yield TrainedPolicy(rule if fast else RowByRow(rule), [reader], speller, details)
            break


def _float_type(network: nn.Module) -> str:
    """That of its first parameter, as NumPy names it."""
    first = next((x.dtype for x in network.parameters() if x.is_floating_point()), None)
    return {torch.float64: "float64", torch.float16: "float16"}.get(first, "float32")


def _observation_forms(trials: Trials, floats: str) -> Iterator[tuple[Input, Reader]]:
    """The ways in which a network may take an observation, in the order in which to try them.

    They are: as floats; flattened, with one-hot vectors for discrete parts; as whole numbers.
    """
    space = trials.env.observation_space
    with trials.seeded():
        observation = trials.first_observation()
    forms = []
    with suppress(TypeError, ValueError):
        forms.append((np.asarray(observation, float).shape or (1,), floats))
    with suppress(TypeError, ValueError, NotImplementedError):
        forms.append(((spaces.flatdim(space),), floats))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        forms.append((space.shape or (), "int64"))
    if not forms:
        raise InputError(f"observations of {space} cannot be given to a torch module as a tensor")
    for shape, dtype in dict.fromkeys(forms):
        reader = Reader(shape, f"an observation ({{}}) lacks the shape {shape}", None, space)
        yield Input(OBSERVATION, OBSERVATION, shape, dtype), reader


def _on_batch(network: nn.Module, *inputs: Tensor) -> Tensor:
    output = network(*inputs)
    return output[0] if isinstance(output, tuple) else output


def _on_one(network: nn.Module, *inputs: Tensor) -> Tensor:
    return _on_batch(network, *(rows[0] for rows in inputs))[None]

"""Policies of the JAX versions of GPI-LS in morl-baselines.

Their weights are copied into torch functions of the same shape. So the policies run in batches and
export like any others, and worker processes need no JAX.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mo_lss.errors import InputError
from mo_lss.policies.adapters import conditioned
from mo_lss.policies.adapters.conditioned import Network
from mo_lss.policies.adapters.options import Options
from mo_lss.policies.adapters.training import Training
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import is_stock
from mo_lss.policies.trained.torch_rules import tensor

#: The agent's table of Student's t, by which it discounts values that its critics disagree on.
_QUANTILES = {0.9: 1.383028, 0.95: 1.833113, 0.99: 2.821438}
#: Of the three convolutions with which the agent reads an image.
_STRIDES = (4, 2, 1)
# What each kind of normalisation adds under its square root.
_LAYER_EPSILON = 1e-6  # flax's LayerNorm
_WEIGHT_EPSILON = 1e-12  # flax's WeightNorm
_BATCH_EPSILON = 1e-3  # the agent's BatchRenorm

Layers = Mapping[str, Mapping[str, Tensor]]


def from_gpi(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """For each weight vector, the best action over the agent's support, or the greedy one."""
    _check(agent, training, agent.q_net)
    [stacked] = agent.q_state.params["params"].values()
    critics = [partial(_critic, _layers(stacked, k)) for k in range(agent.num_nets)]
    mean = partial(_mean, critics)

    def improved(support: Tensor) -> Network:
        if agent.gpi_type != "ugpi":
            return partial(conditioned.best_over_support, mean, support)
        caution = 1.0 if agent.pessimism == 1 else _QUANTILES[agent.pessimism] / len(critics) ** 0.5
        return partial(_cautious, critics, caution, support)

    return _policies(agent, training, options, partial(conditioned.greedy, [mean]), improved)


def from_continuous_gpi(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """For each weight vector, the actor's action or its best one over the agent's support."""
    _check(agent, training, agent.q_net, agent.actor)
    state, scale, offset = agent.actor_state, agent.actor.action_scale, agent.actor.action_offset
    network = _renormalised(_layers(state.params), _layers(state.batch_stats))
    actor = partial(_actor, network, tensor(scale), tensor(offset))
    [weights] = agent.q_state.params.values()
    [statistics] = agent.q_state.batch_stats.values()
    critics = [
        _renormalised(_layers(weights, k), _layers(statistics, k)) for k in range(agent.num_q_nets)
    ]

    def improved(support: Tensor) -> Network:
        return partial(conditioned.best_proposal, actor, partial(_mean, critics), support)

    return _policies(agent, training, options, actor, improved)


def _check(agent: Any, training: Training, *networks: Any) -> None:
    if not all(is_stock(type(network)) for network in networks):
        raise InputError(
            f"{training.name} has JAX networks of its own, which policies_of cannot copy: give "
            f"certify functions that call its eval"
        )
    training.require_updates(int(agent.q_state.step) > 0, agent.learning_starts)


def _policies(
    agent: Any,
    training: Training,
    options: Options,
    plain: Network,
    improved: Callable[[Tensor], Network],
) -> list[TrainedPolicy]:
    support = conditioned.support_of(agent)
    weights = options.weights(support)
    if agent.use_gpi and agent.include_w:  # each policy's own weights join the support
        return [
            conditioned.for_weights(training, w[None], improved(tensor([*support, w])))[0]
            for w in weights
        ]
    function = improved(tensor(support)) if agent.use_gpi and len(support) else plain
    return conditioned.for_weights(training, weights, function)


def _layers(tree: Mapping[str, Any], member: Any = ...) -> Layers:
    """flax's arrays as tensors, by layer and name. An ensemble's members are the first axis."""
    return {
        layer: {name: tensor(np.asarray(array)[member]) for name, array in arrays.items()}
        for layer, arrays in tree.items()
    }


def _mean(critics: Sequence[Network], *inputs: Tensor) -> Tensor:
    return torch.stack([critic(*inputs) for critic in critics]).mean(0)


def _critic(layers: Layers, observations: Tensor, weights: Tensor) -> Tensor:
    """The discrete agent's QNetwork. flax numbers the layers of each kind in the order of use."""
    norms = (layers[f"LayerNorm_{k}"] for k in range(len(layers)) if f"LayerNorm_{k}" in layers)
    *hidden, last = (layers[f"Dense_{k}"] for k in range(len(layers)) if f"Dense_{k}" in layers)

    def activated(values: Tensor) -> Tensor:
        if norm := next(norms, None):
            shape = (len(norm["scale"]),)
            values = functional.layer_norm(
                values, shape, norm["scale"], norm["bias"], _LAYER_EPSILON
            )
        return values.relu()

    def dense(layer: Mapping[str, Tensor], values: Tensor) -> Tensor:
        return torch.addmm(layer["bias"], values, layer["kernel"])

    if "Conv_0" in layers:  # flax has an image's channels last
        image = observations.permute(0, 2, 3, 1) / 255
        for k, stride in enumerate(_STRIDES):
            kernel, bias = layers[f"Conv_{k}"]["kernel"], layers[f"Conv_{k}"]["bias"]
            image = torch.conv2d(
                image.permute(0, 3, 1, 2), kernel.permute(3, 2, 0, 1), bias, stride
            )
            image = activated(image.permute(0, 2, 3, 1))
        observations = image.flatten(1)
    values = activated(dense(hidden[0], observations)) * activated(dense(hidden[1], weights))
    for layer in hidden[2:]:
        values = activated(dense(layer, values))
    return dense(last, values).reshape(weights.shape[0], -1, weights.shape[1])


def _cautious(
    critics: Sequence[Network],
    caution: float,
    support: Tensor,
    observations: Tensor,
    weights: Tensor,
) -> Tensor:
    """As `best_over_support`, by the critics' mean less a multiple of their standard deviation."""
    count = weights.shape[0]
    inputs = conditioned.repeated(observations, len(support)), support.repeat(count, 1)
    values = torch.stack([critic(*inputs) for critic in critics])
    vectors = values.reshape(len(critics), count, -1, weights.shape[1])
    scores = (vectors * weights[:, None]).sum(3)
    return (scores.mean(0) - caution * scores.std(0, correction=0)).argmax(1) % int(values.shape[2])


def _renormalised(layers: Layers, statistics: Layers) -> Network:
    """The continuous agent's networks, with each BatchRenorm folded into the layer after it."""
    affine = []
    for k in range(len(statistics)):
        norm, moments = layers[f"BatchRenorm_{k}"], statistics[f"BatchRenorm_{k}"]
        kernel, bias = layers[f"Dense_{k}"]["kernel"], layers[f"Dense_{k}"]["bias"]
        for length in layers.get(f"WeightNorm_{k}", {}).values():
            kernel = kernel * length / (kernel.square().sum(0) + _WEIGHT_EPSILON).sqrt()
        scale = norm["scale"] / (moments["var"] + _BATCH_EPSILON).sqrt()
        shift = norm["bias"] - moments["mean"] * scale
        affine.append((scale[:, None] * kernel, bias + shift @ kernel))
    return partial(_leaky_network, affine)


def _leaky_network(affine: Sequence[tuple[Tensor, Tensor]], *inputs: Tensor) -> Tensor:
    values = torch.cat(inputs, 1)
    for number, (kernel, bias) in enumerate(affine):
        values = torch.addmm(bias, functional.leaky_relu(values) if number else values, kernel)
    return values


def _actor(network: Network, scale: Tensor, offset: Tensor, *inputs: Tensor) -> Tensor:
    return torch.tanh(network(*inputs)) * scale + offset

"""Policies of the morl-baselines agents with one network that is told which trade-off to pursue.

The trade-off is a weight vector, or for PCN and LCN a *command*: a return, and the steps in which
to earn it. Each rule follows its agent's own evaluation, for many episodes at once. An agent that
acts by generalised policy improvement (GPI) keeps some weight vectors from training, its *support*.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mo_lss.policies.adapters.options import Options
from mo_lss.policies.adapters.training import Training
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import Input, described, supplied
from mo_lss.policies.trained.torch_rules import TorchRule, frozen, tensor

PCN_MAX_RETURN = 100.0  # the default of PCN.train

Network = Callable[..., Any]


def from_envelope(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The greedy policy for each weight vector."""
    _require_training(agent, training)
    return for_weights(training, options.weights(), partial(greedy, [frozen(agent.q_net)]))


def from_gpi(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """For each weight vector, the best action over the agent's support, or the greedy one."""
    _require_training(agent, training)
    support = support_of(agent)
    if agent.use_gpi and len(support):
        function = partial(best_over_support, frozen(agent.q_nets[0]), tensor(support))
    else:
        function = partial(greedy, [frozen(net) for net in agent.q_nets])
    return for_weights(training, options.weights(support), function)


def from_continuous_gpi(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """For each weight vector, the actor's action or its best one over the agent's support."""
    _require_training(agent, training)
    support = support_of(agent)
    function = actor = frozen(agent.policy)
    if agent.use_gpi and len(support):
        function = partial(best_proposal, actor, frozen(agent.q_nets[0]), tensor(support))
    return for_weights(training, options.weights(support), function)


def from_capql(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The actor's mean for each weight vector."""
    _require_training(agent, training)
    return for_weights(training, options.weights(), partial(_mean_action, frozen(agent.policy)))


def _require_training(agent: Any, training: Training) -> None:
    training.require_updates(bool(agent.q_optim.state), agent.learning_starts)


def support_of(agent: Any) -> np.ndarray:
    """The weight vectors that a GPI agent kept, as rows."""
    return np.array([tensor(w).numpy() for w in getattr(agent, "weight_support", ())])


def for_weights(training: Training, weights: np.ndarray, function: Network) -> list[TrainedPolicy]:
    """A policy for each weight vector, of a function of observations and weights."""
    inputs = [*training.observations, Input(rules.WEIGHTS, rules.CONSTANT, weights.shape[1:])]
    rule = TorchRule(partial(on_rows, function), inputs)
    return [
        training.policy(rule, described("weights", w), weights=w)
        for w in weights.astype(np.float32)
    ]


def on_rows(function: Network, observations: Tensor, *others: Tensor) -> Any:
    """Call a network, with observations that are single numbers as vectors of one."""
    return function(observations[:, None] if observations.dim() == 1 else observations, *others)


def repeated(rows: Tensor, times: int) -> Tensor:
    """Each row that many times in succession."""
    return rows[:, None].expand(-1, times, *rows.shape[1:]).flatten(0, 1)


def _best(values: Tensor, weights: Tensor) -> Tensor:
    """For each episode, the position of its value vector with the highest weighted sum."""
    vectors = values.reshape(weights.shape[0], -1, weights.shape[1])
    return torch.bmm(vectors, weights[:, :, None]).flatten(1).argmax(1)


def greedy(critics: Sequence[Network], observations: Tensor, weights: Tensor) -> Tensor:
    """The action of the best value, taking the least of the critics' values for each objective."""
    values = critics[0](observations, weights)
    for critic in critics[1:]:
        values = torch.minimum(values, critic(observations, weights))
    return _best(values, weights)


def best_over_support(
    critic: Network, support: Tensor, observations: Tensor, weights: Tensor
) -> Tensor:
    """Generalised policy improvement: the action of the best value that any support vector has."""
    values = critic(repeated(observations, len(support)), support.repeat(weights.shape[0], 1))
    return _best(values, weights) % int(values.shape[1])


def best_proposal(
    actor: Network, critic: Network, support: Tensor, observations: Tensor, weights: Tensor
) -> Tensor:
    """The same for continuous actions, among those that the actor proposes for the support."""
    size, count = len(support), weights.shape[0]
    proposals = actor(repeated(observations, size), support.repeat(count, 1)).reshape(
        count, size, -1
    )
    values = critic(
        repeated(observations, size**2),
        repeated(proposals, size).flatten(0, 1),
        repeated(support, size).repeat(count, 1),
    )
    return proposals.flatten(0, 1)[torch.arange(count) * size + _best(values, weights) % size]


def _mean_action(actor: Any, observations: Tensor, weights: Tensor) -> Tensor:
    return torch.tanh(actor(observations, weights)[0]) * actor.action_scale + actor.action_bias


def from_pcn(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """One policy for each distinct return and length among the remembered episodes."""
    commands = [(episode[0].reward, len(episode)) for _, _, episode in agent.experience_replay]
    if agent.desired_return is not None:
        commands.append((agent.desired_return, agent.desired_horizon))
    if not commands:
        raise training.untrained(
            "call its train method first or, as a checkpoint holds no commands, "
            "set_desired_return_and_horizon after load"
        )
    distinct = sorted({(tuple(np.asarray(r, np.float32).tolist()), float(n)) for r, n in commands})
    max_return = options.max_return
    if max_return is None:
        max_return = np.maximum(np.max([r for r, _ in distinct], axis=0), PCN_MAX_RETURN)
    inputs = [
        *training.observations,
        supplied(rules.REWARD, options.objectives),
        supplied(rules.STEP, 1),
        Input("desired_return", rules.STATE, (options.objectives,)),
        Input("desired_horizon", rules.STATE, (1,)),
    ]
    function = partial(_obey, frozen(agent.model), tensor(max_return), agent.continuous_action)
    rule = TorchRule(function, inputs)
    return [
        training.policy(
            rule,
            f"{described('return', wanted)} in {steps:g} steps",
            desired_return=wanted,
            desired_horizon=[steps],
        )
        for wanted, steps in distinct
    ]


def _obey(
    model: Network,
    max_return: Tensor,
    continuous: bool,
    observations: Tensor,
    reward: Tensor,
    step: Tensor,
    wanted: Tensor,
    horizon: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """Take the last reward off the command, and act on what is left. The first is not clipped."""
    wanted = torch.where(step > 0, torch.minimum(wanted - reward, max_return), wanted)
    output = model(observations, wanted, horizon)
    return output if continuous else output.argmax(1), wanted, (horizon - 1).clamp(min=1)

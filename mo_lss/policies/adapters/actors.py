"""Policies of the morl-baselines agents whose actors draw their actions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mo_lss.errors import InputError
from mo_lss.policies.adapters.conditioned import Network, on_rows
from mo_lss.policies.adapters.options import Options
from mo_lss.policies.adapters.training import Training
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import Input, described, supplied
from mo_lss.policies.trained.torch_rules import TorchRule, draw, frozen, tensor


def _rule(
    training: Training, options: Options, function: Network, noise: Input, *others: Input
) -> TorchRule:
    """A rule whose last input is its noise, which it gets only if it is to sample."""
    inputs = [*training.observations, *others]
    if options.sample:
        inputs.append(noise)
    return TorchRule(partial(on_rows, function), inputs)


def _choice(logits: Tensor, uniform: Tensor | None) -> Tensor:
    return (logits if uniform is None else draw(logits, uniform)).argmax(1)


def _ppo(learner: Any, training: Training, options: Options) -> TorchRule:
    deviation = tensor(learner.networks.actor_logstd).exp()
    function = partial(_gaussian, frozen(learner.networks.actor_mean), deviation)
    return _rule(training, options, function, supplied(rules.NORMAL, deviation.numel()))


def _gaussian(
    actor: Network, deviation: Tensor, observations: Tensor, noise: Tensor | None = None
) -> Tensor:
    mean = actor(observations)
    return mean if noise is None else mean + deviation * noise


def _sac(learner: Any, training: Training, options: Options) -> TorchRule:
    noise = supplied(rules.NORMAL, learner.actor.action_scale.numel())
    return _rule(training, options, partial(_squashed, frozen(learner.actor)), noise)


def _squashed(actor: Any, observations: Tensor, noise: Tensor | None = None) -> Tensor:
    mean, log_deviation = actor(observations)
    drawn = mean if noise is None else mean + log_deviation.exp() * noise
    return torch.tanh(drawn) * actor.action_scale + actor.action_bias


def _discrete_sac(learner: Any, training: Training, options: Options) -> TorchRule:
    noise = supplied(rules.UNIFORM, int(learner.action_dim))
    return _rule(training, options, partial(_categorical, frozen(learner.actor)), noise)


def _categorical(actor: Network, observations: Tensor, noise: Tensor | None = None) -> Tensor:
    return _choice(actor(observations), noise)


def _eupg(
    learner: Any, training: Training, options: Options, *, archived: bool = False
) -> TorchRule:
    network = frozen(learner.net)
    if archived:
        # Copying EUPG gives it a new, random network. The trained weights go to its optimiser.
        trained = learner.optimizer.param_groups[0]["params"]
        for ours, theirs in zip(network.parameters(), trained, strict=True):
            ours.copy_(theirs.detach())
    noise = supplied(rules.UNIFORM, int(learner.action_dim))
    accrued = supplied(rules.ACCRUED, options.objectives)
    return _rule(training, options, partial(_by_accrued_reward, network), noise, accrued)


def _by_accrued_reward(
    actor: Network, observations: Tensor, accrued: Tensor, noise: Tensor | None = None
) -> Tensor:
    # The network divides by the sum over all episodes, which no choice depends on.
    return _choice(actor(observations, accrued).log(), noise)


Builder = Callable[[Any, Training, Options], TorchRule]
#: How each kind of learner acts, and the name of an optimiser that shows whether it was trained.
_LEARNERS: dict[str, tuple[Builder, str]] = {
    "MOPPO": (_ppo, "optimizer"),
    "MOSAC": (_sac, "q_optimizer"),
    "MOSACDiscrete": (_discrete_sac, "q_optimizer"),
    "EUPG": (_eupg, "optimizer"),
}


def _label(learner: Any) -> str:
    return described("weights", tensor(learner.weights))


def from_learner(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The one policy of MOPPO, MOSAC, MOSACDiscrete or EUPG."""
    kind = next(base.__name__ for base in type(agent).__mro__ if base.__name__ in _LEARNERS)
    build, optimiser = _LEARNERS[kind]
    starts = getattr(agent, "learning_starts", None)
    # A deep copy has a new optimiser. It keeps its step count, and but for EUPG its networks.
    is_past_start = kind != "EUPG" and training.steps > (starts or 0) + 1
    training.require_updates(bool(getattr(agent, optimiser).state) or is_past_start, starts)
    return [training.policy(build(agent, training, options), _label(agent))]


def from_pgmorl(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The policies of the archive, in its order."""
    if not training.steps or not agent.archive.individuals:
        raise training.untrained()
    training.warnings.append(
        f"{training.name}'s archive.evaluations are no claims about these policies, unless its "
        f"eval_env normalised the observations as in training, and not the rewards"
    )
    members = agent.archive.individuals
    return [training.policy(_ppo(x, training, options), _label(x)) for x in members]


def from_morld(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The policies of the archive, in its order."""
    kind, members = agent.policy_name, agent.archive.individuals
    if not members:
        raise training.untrained("call its train or load method first")
    if kind not in _LEARNERS:
        raise InputError(f"policies_of knows MORLD with {', '.join(_LEARNERS)}, not with {kind}")
    build = _LEARNERS[kind][0]
    if kind == "EUPG":
        if any(x.weights is x.wrapped.weights for x in members):  # the agent was loaded
            members = agent.population
            training.warnings.append(
                f"a checkpoint of {training.name} lacks the EUPG networks of its archive, so these "
                f"are the policies of its population, which archive.evaluations does not describe"
            )
        else:
            build = partial(_eupg, archived=True)
        if agent.evaluation_mode == "ser":
            training.warnings.append(
                f"with evaluation_mode='ser', {training.name} evaluated EUPG on its weights in "
                f"place of the accrued reward, so archive.evaluations describes other policies"
            )
    return [training.policy(build(x.wrapped, training, options), _label(x)) for x in members]


def from_nonlinear_ppo(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """The policy of NLMOPPO at the preference that it was last trained on."""
    return _for_preferences(agent, training, options, [])


def from_ipro(agent: Any, training: Training, options: Options) -> list[TrainedPolicy]:
    """IPRO's network at its last preference and, unless it was reset for each, at the others."""
    training.warnings.append(
        f"{training.name} keeps only its last network, so its policies may fall short of the "
        f"points that earlier networks put on its front"
    )
    others = [] if agent.reset_agent else [*np.eye(options.objectives), *(agent.sign * agent.pf)]
    return _for_preferences(agent.agent, training, options, others)


def _for_preferences(
    learner: Any, training: Training, options: Options, others: list[np.ndarray]
) -> list[TrainedPolicy]:
    if not learner.optimizer.state:
        raise training.untrained()
    network = learner.agent
    last = np.zeros(network.pref_dim) if learner.pref is None else learner.pref
    rule = _rule(
        training,
        options,
        partial(_by_preference, frozen(network.actor)),
        supplied(rules.UNIFORM, network.actor[-1].out_features),
        supplied(rules.ACCRUED, options.objectives),
        Input("preference", rules.CONSTANT, (network.pref_dim,)),
    )
    distinct = dict.fromkeys(tuple(tensor(x).tolist()) for x in (last, *others))
    return [training.policy(rule, described("preference", x), preference=x) for x in distinct]


def _by_preference(
    actor: Network,
    observations: Tensor,
    accrued: Tensor,
    preference: Tensor,
    noise: Tensor | None = None,
) -> Tensor:
    return _choice(actor(torch.cat([observations, accrued, preference], 1)), noise)

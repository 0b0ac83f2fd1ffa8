"""Single episodes of some policies: by the plain loop, or one after another in one instance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from gymnasium import wrappers

from mo_lss.objects.generators import moved, positions, seed_all, undisturbed
from mo_lss.policies.lss import LSSPolicy, become, is_built_in
from mo_lss.policies.protocol import is_ours, label_of
from mo_lss.simulation.gymnasium.originals import Instance, Originals
from mo_lss.simulation.gymnasium.plain_loop import Episode, failure, play
from mo_lss.simulation.gymnasium.players import Player, with_masks
from mo_lss.simulation.gymnasium.traces import Recorder
from mo_lss.simulation.tasks import Recording, in_episode
from mo_lss.targets.target import Target

#: Around MO-Gymnasium's own environments, these do nothing that `play` does not do.
_NEEDLESS = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)


class Trace(NamedTuple):
    """A recorded episode, the generators that it drew from, and where it left them."""

    recording: Recording
    episode: Episode
    drawn: set[str]
    positions: dict[str, Any]


class Runner:
    """Plays strategy ids as variants of the `prototype`, or else the listed policies.

    A policy is named by `which`: its strategy id, or its position in the list.

    Attributes:
        originals: The objects as they were handed over.
        all_ours: Whether no policy runs a user's code.
    """

    def __init__(
        self,
        target: Target,
        prototype: LSSPolicy | None,
        policies: Sequence[Any] | None = None,
        labels: Sequence[str] | None = None,
        env: Any = None,
    ) -> None:
        self.target, self.prototype, self.policies = target, prototype, policies
        self.labels = labels or [label_of(policy, k) for k, policy in enumerate(policies or ())]
        self.originals = Originals(target, policies or (), self.labels, env)
        self.all_ours = all(map(is_ours, policies or ()))
        self._actions = target.record().get("actions")
        self._players: dict[int | None, Player] = {}
        self._reused: Instance | None = None

    def label(self, which: int) -> str:
        """What messages call a policy."""
        return f"lss {which}" if self.policies is None else self.labels[which]

    def player(self, which: int) -> Player:
        """The policy, ready for one episode at a time."""
        key = None if self.prototype else which
        if key not in self._players:
            policy = self.prototype or (self.policies or ())[which]
            self._players[key] = Player(
                policy,
                self.label(which),
                self.target.action_space,
                checked=not (self.prototype or is_built_in(policy, self._actions)),
                repeated=not self.prototype or self.target.deterministic is None,
            )
        if self.prototype:  # one player serves all strategies
            become(self.prototype, which)
            self._players[key].label = self.label(which)
        return self._players[key]

    def stripped(self, instance: Instance) -> Instance:
        """The instance without the wrappers that only cost time, if no policy can look at them."""
        if not self.target.stock or not (self.originals.env is None or self.all_ours):
            return instance
        env = instance.given
        while type(env) in _NEEDLESS:
            env = env.env
        return instance._replace(env=with_masks(env))

    @property
    def reused(self) -> Instance:
        """The instance that plays episode after episode."""
        if self._reused is None:
            with undisturbed():
                self._reused = self.stripped(self.originals.instance(0))
        return self._reused

    def drop_reused(self) -> None:
        """Close that instance. The next one starts from the caller's objects as they are then."""
        if self._reused is not None:
            self.originals.discard(self._reused)
        self._reused = None

    def play(
        self,
        env: Any,
        which: int,
        seed: int | None,
        player: Player | None = None,
        *,
        seeded: bool = True,
    ) -> Episode:
        """Play one episode. Whatever goes wrong in it is raised with its policy and its seed.

        If it is not `seeded`, the seed only names the episode, and is not given to `reset`.
        """
        try:
            return play(env, self.target, player or self.player(which), seed if seeded else None)
        except Exception as error:
            named = in_episode(failure(self.target, error), self.label(which), which, seed or 0)
            raise named from error.__cause__ or error

    def record(
        self, instance: Instance, which: int, seed: int, player: Player | None = None
    ) -> tuple[Recording, Episode]:
        """Play and record one episode, in an instance whose generators are seeded."""
        recorder = Recorder(instance.env)
        episode = self.play(recorder, which, seed, player)
        return recorder.recording(which, seed, episode), episode

    def trace(self, instance: Instance, which: int, seed: int) -> Trace:
        """Seed all generators, and record an episode together with what it drew."""
        generators = self.originals.generators(instance)
        seed_all(generators, seed)
        before = positions(generators)
        recording, episode = self.record(instance, which, seed)
        drawn = moved(generators, before)
        ends = {name: generators[name] for name in sorted(drawn)}
        ends |= self.originals.np_random_of(instance)
        return Trace(recording, episode, drawn, positions(ends))

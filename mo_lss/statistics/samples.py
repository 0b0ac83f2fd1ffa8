"""What sampling hands to certifying: episodes, their sums, and the premise that they rest on."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics.tallies import Tally, finish

#: Of a certification with more episodes than this, only the sums are kept.
MAX_EPISODES = 200_000
PREMISES = ("construction", "replayed", "statistical", "declared")


@dataclass(frozen=True, eq=False)
class Episodes:
    """The certifying runs, one in each row of these arrays.

    Attributes:
        policy: The label of the policy that played it.
        seed: What `env.reset(seed=…)` was given.
        steps: Its length.
        returns: Shape (episodes, objectives): discounted, in the objectives' own units, and not
            clamped by `clip`.
        undiscounted: The same without the discount; NaN if recorded episodes did not give it.
    """

    # Until a result is put together, `policy` holds positions in the list of policies.
    policy: NDArray[Any]
    seed: NDArray[np.uint64]
    steps: NDArray[np.int64]
    returns: NDArray[np.float64]
    undiscounted: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.seed)

    def __getitem__(self, rows: Any) -> Episodes:
        return Episodes(**{name: column[rows] for name, column in vars(self).items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Episodes) and all(
            np.array_equal(column, vars(other)[name], equal_nan=name == "undiscounted")
            for name, column in vars(self).items()
        )

    def __repr__(self) -> str:
        return f"<{len(self):,} episodes of {len(np.unique(self.policy))} policies>"


def no_episodes(objectives: int) -> Episodes:
    """Arrays with no rows."""
    counts, returns = np.zeros(0, np.int64), np.zeros((0, objectives))
    return Episodes(counts, counts.astype(np.uint64), counts, returns, returns)


def concatenated(parts: Sequence[Episodes | None]) -> Episodes | None:
    """The rows of all parts. It is None if a part is, or if they are too many to keep."""
    kept = [part for part in parts if part is not None]
    if len(kept) < len(parts) or sum(map(len, kept)) > MAX_EPISODES:
        return None
    return Episodes(*map(np.concatenate, zip(*(vars(x).values() for x in kept), strict=True)))


def renamed(episodes: Episodes | None, names: NDArray[Any]) -> Episodes | None:
    """The episodes with `names[k]` in place of policy number k."""
    if episodes is None:
        return None
    return dataclasses.replace(episodes, policy=names[episodes.policy])


def as_arrays(episodes: Episodes | None) -> dict[str, NDArray[Any]]:
    """For a checkpoint."""
    return {} if episodes is None else {f"episode {k}": x for k, x in vars(episodes).items()}


def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> Episodes | None:
    """The episodes that `as_arrays` was given, if it was given any."""
    if "episode seed" not in arrays:
        return None
    return Episodes(*(arrays[f"episode {x.name}"] for x in dataclasses.fields(Episodes)))


@dataclass(frozen=True)
class Premise:
    """Why the certifying runs count as independent episodes of the plain loop.

    Attributes:
        kind: `"construction"` for a compiled model; `"replayed"` if a sample of them was played
            again by the plain loop; `"statistical"` if they do not repeat, so that early ones were
            only tested against late ones; `"declared"` if the user vouches for them.
        episodes: How many runs it covers.
        replayed: How many of those were played again.
        missable: A fault that changes a smaller share of the runs may have been missed. A
            commoner one is found 19 times in 20.
        agreeing: If exact values rest on a declaration of determinism, the fewest runs of such a
            policy that were seen to agree; else 0.
        whole: Whether all state that Python can see was put back before each replay.
    """

    kind: str
    episodes: int = 0
    replayed: int = 0
    missable: float = 0.0
    agreeing: int = 0
    whole: bool = True

    @property
    def is_recorded(self) -> bool:
        """Whether the episodes were made elsewhere, so that none was seen being played."""
        return self.kind == "declared" and not self.agreeing


class Sample(NamedTuple):
    """Some policies' runs: their running sums, as `add_blocks` keeps them, and perhaps each one."""

    sums: Tally
    offsets: NDArray[np.float64]
    episodes: Episodes | None

    @classmethod
    def empty(cls, policies: int, objectives: int, *, keep: bool) -> Sample:
        """No runs yet. With `keep`, those that are added are kept, until they are too many."""
        sums = Tally.empty(policies, objectives)
        return cls(sums, np.zeros_like(sums.mean), no_episodes(objectives) if keep else None)

    @property
    def tally(self) -> Tally:
        """A row for each policy."""
        return finish(self.sums, self.offsets)

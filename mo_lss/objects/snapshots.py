"""Putting users' objects back as they were handed over.

The objects are restored in place, and not replaced by copies. So a policy that holds its
environment, by whatever route, still holds the one that is played.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from enum import Flag, auto
from functools import partial
from typing import Any, NamedTuple

import gymnasium

from mo_lss.objects.contents import Contents, bytes_in, readers_of, variables
from mo_lss.objects.generators import generators_in, undisturbed
from mo_lss.objects.resources import is_resource
from mo_lss.objects.walking import Found, is_generator, walk

#: Arrays are saved until they take this many bytes together.
MAX_BYTES = 2**28
#: The attributes that `reset(seed=…)` replaces.
_SEEDING = ("_np_random", "_np_random_seed")


class Scope(Flag):
    """Whose state something is. Outside OWN, only plain data is ever written back."""

    #: The objects' own.
    OWN = auto()
    #: In users' classes and modules, where logs and counters are kept as well.
    SHARED = auto()
    #: In a resource, or in an environment that holds one. See `resources`.
    TIED = auto()
    ALL = OWN | SHARED | TIED


class _Saved(NamedTuple):
    path: str
    scope: Scope
    read: Callable[[], Contents]
    contents: Contents


def _is_bare_env(value: Any) -> bool:
    return isinstance(value, gymnasium.Env) and not isinstance(value, gymnasium.Wrapper)


def _as_prefix(path: str) -> str:
    """The path spelt so that the paths of an object's parts start with the object's own."""
    return path.replace("[", ".[") + "."


def _tied_prefixes(found: list[Found], roots: Mapping[str, Any]) -> tuple[str, ...]:
    """The paths of the resources, and of the environments that hold any. Never a policy's own."""
    resources = [
        _as_prefix(path)
        for path, value, _ in found
        if is_resource(value) and (path not in roots or isinstance(value, gymnasium.Env))
    ]
    envs = [_as_prefix(path) for path, value, _ in found if _is_bare_env(value)]
    return (*resources, *(env for env in envs if any(x.startswith(env) for x in resources)))


class Snapshot:
    """All that some objects can reach, as it is now. The arguments are those of `walk`.

    Attributes:
        walk: Over those objects.
        generators: The random generators in them, by their paths.
        whole: Whether nothing was too large to save.
    """

    def __init__(self, own: Mapping[str, Any], shared: Mapping[str, Any] | None = None) -> None:
        self.walk = walk(own, shared)
        self.generators, self.whole = generators_in(self.walk), self.walk.whole
        self._saved: list[_Saved] = []
        #: The positions in `_saved` of whatever has been seen to change.
        self._changing: set[int] = set()
        self._tied = _tied_prefixes(self.walk.found, own)
        room = MAX_BYTES
        for found in self.walk.found:
            size = bytes_in(found.value)
            if size <= room:
                room -= size
                self._save_object(found)
            else:
                self.whole = False
        for path, (owner, name) in self.walk.variables.items():
            if not isinstance(owner, type):  # a class is saved whole
                module = path.rpartition(".")[0]
                self._save(module, Scope.SHARED, partial(variables, owner, [name]))

    def _save(self, path: str, scope: Scope, read: Callable[[], Contents]) -> None:
        self._saved.append(_Saved(path, scope, read, read()))

    def _save_object(self, found: Found) -> None:
        path, value, is_shared = found
        if is_generator(value):
            scope = Scope.OWN  # we seed it, wherever it is
        elif self.is_tied(path):
            scope = Scope.TIED
        else:
            scope = Scope.SHARED if is_shared else Scope.OWN
        for read in readers_of(value):
            self._save(path, scope, read)
        if _is_bare_env(value):
            self._save(path, Scope.OWN, partial(variables, value, _SEEDING))

    def is_tied(self, path: str) -> bool:
        """Whether the object at a path is in the scope TIED."""
        return bool(self._tied) and _as_prefix(path).startswith(self._tied)

    @property
    def has_tied_env(self) -> bool:
        """Whether an environment is in the scope TIED."""
        return any(_is_bare_env(value) and self.is_tied(path) for path, value, _ in self.walk.found)

    def differences(self, scope: Scope = Scope.ALL) -> list[str]:
        """The paths of what has changed, generators aside."""
        return [
            (saved.path + end).removeprefix(".")
            for saved in self._saved
            if saved.scope in scope and saved.path not in self.generators
            for end in saved.contents.differences()
            if end[1:] not in _SEEDING
        ]

    def restore(self, scope: Scope) -> bool:
        """Put back whatever has changed. Says whether `restore_quickly` would have missed any."""
        seen_before = len(self._changing)
        for position, saved in enumerate(self._saved):
            if saved.scope in scope and saved.contents.differences():
                self._changing.add(position)
                saved.contents.write(only_data=saved.scope is not Scope.OWN)
        return len(self._changing) > seen_before

    def expect_changes(self, paths: Collection[str]) -> None:
        """Let `restore_quickly` put these objects back too, before they are seen to change."""
        self._changing |= {k for k, saved in enumerate(self._saved) if saved.path in paths}

    def restore_quickly(self, scope: Scope) -> None:
        """Put back only the objects that `restore` has seen change, and look at no others."""
        for position in self._changing:
            saved = self._saved[position]
            if saved.scope in scope:
                saved.contents.write(only_data=saved.scope is not Scope.OWN)

    @contextmanager
    def keeping_shared(self) -> Iterator[None]:
        """Give the shared state the values that it has now again, on leaving the context."""
        kept = [
            saved.read()
            for saved in self._saved
            if saved.scope is Scope.SHARED and saved.contents.differences()
        ]
        try:
            yield
        finally:
            self.restore(Scope.SHARED)
            for contents in kept:
                contents.write(only_data=True)


@contextmanager
def leaving_no_trace(
    own: Mapping[str, Any], shared: Mapping[str, Any] | None = None
) -> Iterator[Snapshot]:
    """For trial episodes: on leaving, these objects and all generators are as they were.

    Otherwise a trial could use up a leak, or settle a random map, before the replays can see it.
    """
    snapshot = Snapshot(own, shared)
    with undisturbed():
        try:
            yield snapshot
        finally:
            snapshot.restore(Scope.OWN | Scope.SHARED)

"""Statistically certified Pareto fronts for multi-objective reinforcement learning.

The names below are the whole public interface. Each is imported when first used, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mo_lss.version import __version__

if TYPE_CHECKING:
    from mo_lss.api.certify import certify
    from mo_lss.api.check import check
    from mo_lss.api.exact import exact
    from mo_lss.api.import_front import import_front
    from mo_lss.api.run import run
    from mo_lss.api.verify import Verification, verify
    from mo_lss.errors import CertificationWarning, InputError, ResultFileError, SimulationError
    from mo_lss.policies.adapters import policies_of
    from mo_lss.policies.lss import LSSPolicy
    from mo_lss.policies.mixture import Mixture
    from mo_lss.policies.observations import Goal
    from mo_lss.reports.leaderboards import leaderboard
    from mo_lss.reports.plots import plot
    from mo_lss.results.reading import load
    from mo_lss.results.result import Point, Result
    from mo_lss.suites import bench
    from mo_lss.tracking.tracker import Tracker

__all__ = [
    "CertificationWarning",
    "Goal",
    "InputError",
    "LSSPolicy",
    "Mixture",
    "Point",
    "Result",
    "ResultFileError",
    "SimulationError",
    "Tracker",
    "Verification",
    "__version__",
    "bench",
    "certify",
    "check",
    "exact",
    "import_front",
    "leaderboard",
    "load",
    "plot",
    "policies_of",
    "run",
    "verify",
]

_HOMES = {
    "api.certify": ("certify",),
    "api.check": ("check",),
    "errors": ("CertificationWarning", "InputError", "ResultFileError", "SimulationError"),
    "api.import_front": ("import_front",),
    "policies.adapters": ("policies_of",),
    "policies.lss": ("LSSPolicy",),
    "policies.mixture": ("Mixture",),
    "policies.observations": ("Goal",),
    "reports.leaderboards": ("leaderboard",),
    "reports.plots": ("plot",),
    "results.reading": ("load",),
    "results.result": ("Point", "Result"),
    "api.run": ("run",),
    "api.exact": ("exact",),
    "suites": ("bench",),
    "tracking.tracker": ("Tracker",),
    "api.verify": ("Verification", "verify"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mo_lss.{home}"), name)
    raise AttributeError(f"module 'mo_lss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

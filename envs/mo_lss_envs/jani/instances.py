"""The paper's seven instances that are read from model files."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path

from mo_lss_envs.errors import InputError
from mo_lss_envs.model import Model, Range

_SOURCES = "github.com/tquatmann/qcomp23-multi or github.com/moves-rwth/sound-mopmc"


@dataclass(frozen=True)
class Instance:
    """A file with its constants and property, and each objective's name and known range."""

    file: str
    constants: str
    property: str
    objectives: dict[str, Range]

    def find(self, name: str, models: str | os.PathLike[str] | None) -> Path:
        """The file, in the folder `models` or up to four levels below it."""
        advice = f"get {self.file} from {_SOURCES}, and give its folder with --models"
        if models is None:
            raise InputError(f"{name} is read from a file that mo-lss does not ship: {advice}")
        for depth in range(5):
            if found := sorted(Path(models).expanduser().glob("*/" * depth + self.file)):
                return found[0]
        raise InputError(f"{name}: there is no {self.file} in {models}; {advice}")

    def annotate(self, model: Model) -> Model:
        """The model of this instance's own property, with the names and ranges."""
        pairs = zip(model.objectives, self.objectives.items(), strict=True)
        objectives = [dataclasses.replace(o, name=name, total=total) for o, (name, total) in pairs]
        return dataclasses.replace(model, objectives=tuple(objectives))


def _energy(bound: int) -> Instance:
    return Instance(
        "ejs3.prism",
        f"Unf=3,B={bound}",
        'multi(Pmax=? [F "exceedUtLo" & !"exceedEnLo"], Pmax=? [F "exceedUtGl" & !"exceedEnGl"])',
        {"local utility": (0, 1), "global utility": (0, 1)},
    )


def _rover(bound: int) -> Instance:
    return Instance(
        "rov.prism",
        f"Unf=2,B={bound}",
        'multi(Pmax=? [F "valueCollected"], Pmax=? [F !"exceedTime" & !"exceedEnergy" & done])',
        {"value collected": (0, 1), "done within budget": (0, 1)},
    )


# Care home and resource gathering are published with `F`. Their timers never rise, so `U` has the
# same value, and it ends the runs in which time is up.
INSTANCES = {
    "care_home.1-160": Instance(
        "srv.prism",
        "Unf=1,B=160",
        'multi(Pmax=? [!"timeExceeded" U !"timeExceeded" & taskdone],'
        ' R{"interaction"}max=? [F "timeExceeded"])',
        {"task done in time": (0, 1), "interaction": (0, 4)},
    ),
    **{f"energy_aware_scheduling.3-{bound}": _energy(bound) for bound in (2, 3, 4)},
    **{f"mars_rover.{bound}-1": _rover(bound) for bound in (10, 20)},
    "resource_gathering.2-1-1-1": Instance(
        "res.prism",
        "B=2,CAP=1,M=1,Unf=1",
        "multi(Pmax=? [csteps>=0 U csteps>=0 & cgold=0], Pmax=? [csteps>=0 U csteps>=0 & cgem=0])",
        {"gold": (0, 1), "gem": (0, 1)},
    ),
}

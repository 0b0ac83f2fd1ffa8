"""The files of one training's checkpoints: NAME-seedSEED-stepSTEPS.json."""

from __future__ import annotations

import re
import secrets
from pathlib import Path

from mo_lss.errors import InputError
from mo_lss.files import PathLike, check_writable

_FILE = re.compile(r"(.*)-seed([0-9]{1,19})-step([0-9]{1,16})\.json")


class Folder:
    """Where a training's results go. Other methods and seeds may share the folder.

    Attributes:
        seed: Says which training this is. If none is given, it is that of the method's results in
            the folder, or else a new number, so that no two trainings are taken for one.
        earlier: The steps of the checkpoints that were there already, rising.
    """

    def __init__(self, path: PathLike, name: str, seed: int | None) -> None:
        self._path = Path(path).absolute()  # The training may change its working directory.
        self._stem = re.sub(r"[^\w+]+", "-", name).strip("-")[:80] or "policies"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            matches = [_FILE.fullmatch(file.name) for file in self._path.iterdir()]
        except OSError as error:
            raise InputError(f"cannot use the folder {path}: {error.strerror}") from None
        found = [(int(x[2]), int(x[3])) for x in matches if x and x[1] == self._stem]
        if seed is None:
            seeds = {its_seed for its_seed, _ in found}
            if len(seeds) > 1:
                raise InputError(f"{path} holds several trainings of {name}: give training_seed")
            seed = seeds.pop() if seeds else secrets.randbelow(10**9)
        self.seed = seed
        self.earlier = sorted(step for its_seed, step in found if its_seed == seed)
        check_writable(self.file(0))

    def file(self, step: int) -> Path:
        """That of the checkpoint after so many steps."""
        return self._path / f"{self._stem}-seed{self.seed}-step{step:010}.json"

"""What a result says of its cost."""

from types import SimpleNamespace

import mo_lss
from mo_lss.api import assembly
from mo_lss.results import scoring


def test_the_seconds_include_scoring(monkeypatch):
    real = scoring.scored
    clock = SimpleNamespace(perf_counter=assembly.time.perf_counter)

    def slowly(*arguments, **keywords):
        now = clock.perf_counter() + 3600
        clock.perf_counter = lambda: now
        return real(*arguments, **keywords)

    monkeypatch.setattr(assembly, "time", clock)
    monkeypatch.setattr(scoring, "scored", slowly)
    assert mo_lss.run("example", strategies=4).cost["seconds"] >= 3600

import dataclasses
import json
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from mo_lss.api.run import run
from mo_lss.errors import InputError
from mo_lss.reports.leaderboards import leaderboard
from mo_lss.results.reading import load
from mo_lss.suites import bench, benching
from mo_lss.suites.cells import cells_of, check_settings
from mo_lss.suites.schema import read_suite
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.target import Target

SMALL = "[defaults]\nstrategies = 20\nruns = 5\niterations = 2\n"
SUITE = 'seeds = [1, 2]\ntargets = ["example"]\nmethods = ["fsb", "wvr"]\n' + SMALL


class Fickle(gymnasium.Env):
    """One step, which raises `error` if there is one."""

    observation_space = action_space = gymnasium.spaces.Discrete(2)
    reward_space = gymnasium.spaces.Box(0, 1, (2,))
    error, taken = None, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        Fickle.taken += 1
        if Fickle.error:
            raise Fickle.error
        return 0, np.array([action, self.np_random.random() * (1 - action)]), True, False, {}


@pytest.fixture
def fickle(monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec("fickle-v0", Fickle, max_episode_steps=1)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    for name, value in ("error", None), ("taken", 0):
        monkeypatch.setattr(Fickle, name, value)
    return Fickle


@pytest.fixture
def go(tmp_path):
    def go(text, encoding="utf-8", **options):
        (tmp_path / "suite.toml").write_bytes(text.encode(encoding))
        return bench(tmp_path / "suite.toml", tmp_path / "out", workers=1, **options)

    return go


def boxes(result):
    return [(point.pessimistic, point.optimistic) for point in result.points]


def test_each_cell_is_the_run_that_it_names_and_is_made_once(go, tmp_path):
    calls = []
    first = go(SUITE, progress=lambda *call: calls.append(call))
    assert calls[2] == ("example, fsb, seed 2", 1, 4)
    assert [call[1] for call in calls] == [0, 0, 1, 2, 3, 4]
    assert sorted((tmp_path / "out").iterdir()) == sorted(first.done)
    alone = run("example", algorithm="wvr", seed=2, strategies=20, runs=5, iterations=2)
    assert boxes(load(first.done[3])) == boxes(alone)
    again = go(SUITE.replace("[1, 2]", "[1, 2, 3]").replace("\n", "\r\n"), "utf-16")
    assert (again.skipped, len(again.done), again.others) == (first.done, 2, [])


def test_changed_settings_are_run_anew_and_the_old_results_stay(go, tmp_path):
    old, new = go(SUITE), go(SUITE.replace("runs = 5", "runs = 6"))
    assert (len(new.done), new.skipped, new.others) == (4, [], sorted(old.done))
    assert "fsb (runs=6)" in leaderboard(tmp_path / "out")


def test_a_damaged_or_foreign_file_is_kept_and_its_cell_redone(go, tmp_path):
    cut, swapped, edited, whole = go(SUITE).done
    cut.write_text("{")
    swapped.write_text(whole.read_text())
    edited.write_text(json.dumps(json.loads(edited.read_text()) | {"alpha": 0.5}))
    cut.with_suffix(".checkpoint").write_text("rubbish")
    report = go(SUITE)
    assert (report.done, report.skipped) == ([cut, swapped, edited], [whole])
    assert [path.read_text() for path in report.set_aside[:2]] == ["{", "rubbish"]
    assert leaderboard(tmp_path / "out", format="csv").count("\n") == 3


def test_a_failed_cell_is_recorded_and_tried_again(go, fickle, tmp_path):
    suite = 'targets = ["fickle-v0", "example"]\nmethods = ["fsb"]\n' + SMALL
    fickle.error = RuntimeError("out of order")
    report = go(suite)
    ((record, cause),) = report.failed.items()
    assert cause.startswith("fickle-v0, fsb, seed 1: ")
    assert "out of order" in record.read_text()
    assert "out of order" in str(report)
    assert "## example" in leaderboard(tmp_path / "out")
    fickle.error = None
    report = go(suite)
    assert (len(report.done), len(report.skipped), record.exists()) == (1, 1, False)


def test_an_interrupted_cell_goes_on_from_its_checkpoint(go, fickle, monkeypatch, tmp_path):
    def stop_after_the_search(task, done, total):
        if task.startswith("certifying"):
            raise KeyboardInterrupt

    suite = 'targets = ["fickle-v0"]\nmethods = ["fsb"]\n' + SMALL
    (path,) = go(suite).done
    whole, all_steps = load(path), fickle.taken
    path.unlink()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(benching, "run", partial(run, progress=stop_after_the_search))
        go(suite)
    assert list((tmp_path / "out").iterdir()) == [path.with_suffix(".checkpoint")]
    fickle.taken = 0
    assert go(suite).done == [path] and boxes(load(path)) == boxes(whole)
    assert 0 < fickle.taken <= all_steps - whole.cost["search_steps"]
    assert list((tmp_path / "out").iterdir()) == [path]


def test_an_incremental_run_that_was_cut_short_is_not_stored(go, monkeypatch, tmp_path):
    def cut_short(*args, **options):
        result = run(*args, **options)
        return dataclasses.replace(result, method=result.method | {"interrupted": True})

    monkeypatch.setattr(benching, "run", cut_short)
    with pytest.raises(KeyboardInterrupt):
        go(SUITE)
    assert list((tmp_path / "out").glob("*.json")) == []


def test_a_folder_of_the_first_release_is_done(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "format_1" / "bench", tmp_path / "out")
    report = bench(folder / "suite.toml", folder)
    assert (report.done, report.others, len(report.skipped)) == ([], [], 3)


def test_a_cell_is_found_although_its_target_is_now_described_otherwise(go, fickle, monkeypatch):
    suite = 'targets = ["fickle-v0"]\nmethods = ["fsb"]\n' + SMALL
    done, record = go(suite).done, Target.record
    monkeypatch.setattr(Target, "record", lambda self: record(self) | {"arguments": {"a": 1}})
    monkeypatch.setattr(Target, "spec", TargetSpec.from_record(load(done[0]).target), raising=False)
    assert cells_of(read_suite(done[0].parents[1] / "suite.toml", None))[0].stem != done[0].stem
    assert go(suite).skipped == done


def test_a_checkpoint_under_an_earlier_name_is_used(go, fickle, tmp_path):
    suite = 'targets = ["fickle-v0"]\nmethods = ["fsb"]\n' + SMALL
    out, options = tmp_path / "out", {"strategies": 20, "runs": 5, "iterations": 2, "workers": 1}
    out.mkdir()
    fitting, other = (out / f"fickle-v0--fsb--{k * 10}--seed1.checkpoint" for k in "10")
    run("fickle-v0", seed=1, checkpoint=fitting, **options)
    run("fickle-v0", seed=1, checkpoint=other, **options | {"runs": 4})
    assert go(suite).set_aside == [] and (fitting.exists(), other.exists()) == (False, True)


def test_names_become_safe_and_distinct_files(go, tmp_path):
    names = ["../a", "..\\a", "A", "a", "x" * 500, "日本"]
    methods = "".join(f"[[methods]]\nname = {json.dumps(name)}\n" for name in names)
    report = go('targets = ["example"]\n' + SMALL + methods)
    assert [load(path).method["name"] for path in report.done] == names
    assert len({path.name.lower() for path in (tmp_path / "out").glob("*.json")}) == len(names)


def test_options_combine_and_paths_start_at_the_suite(tmp_path):
    (tmp_path / "a.toml").write_text(
        'targets = ["example", {name = "maps/a.track", label = "map", horizon = 9, runs = 7}]\n'
        'methods = [{name = "mine", alpha = 0.2, targets = ["map"], seeds = [5]}]\n' + SMALL
    )
    (entry,) = read_suite(tmp_path / "a.toml", None)
    assert (entry.target, entry.seeds) == (str(tmp_path / "maps" / "a.track"), [5])
    assert entry.options == dict(strategies=20, runs=7, iterations=2, horizon=9, alpha=0.2)  # noqa: C408


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"wvr"]', '"wvr"', "not valid TOML"),
        ('"wvr"', "“wvr”", "curly quotes"),
        ("seeds", "seed", "cannot set seed"),
        ("[1, 2]", "[1, 1]", "seed twice"),
        ("[1, 2]", "[1, -2]", "a seed must be"),
        ("[1, 2]", "3", "seeds as a list"),
        ('["example"]', "[]", "targets as a list"),
        ('"example"', '"example", "exampel"', "did you mean example"),
        ('"example"', '"example", {horizon = 3}', "target 2 needs name"),
        ('"example"', '{name = "example", env_args = 3}', "env_args must be a table"),
        ('"example"', '{name = "example", algorithm = "fib"}', "both set algorithm"),
        ('"example"', '"example", {name = "example", gamma = 2}', "gamma must be"),
        ('"wvr"', '"fsb"', "twice"),
        ('"wvr"', '"best"', "unknown algorithm 'best'"),
        ('"wvr"', '"incremental"', "incremental on example: .*precision"),
        ('"wvr"', "{alpha = 2}", "alpha must be"),
        ('"wvr"', "{alpha = 2024-01-01}", "cannot hold"),
        ('"wvr"', '{config = ["c1"]}', "unknown configuration"),
        ('"wvr"', '{heuristics = "fe"}', "method 2 .*did you mean heuristic"),
        ('"wvr"', '{name = "b", targets = ["other"]}', "'other', which is not listed"),
        ('"wvr"', '{name = "b", reference = "none.csv"}', r"cannot read .*none\.csv"),
        pytest.param('"wvr"', "[" * 5000 + "]" * 5000, "nested deeper", id="brackets"),
        pytest.param("runs", "a." * 50_000 + "a", "nested deeper", id="dots"),
        pytest.param("[1, 2]", str(list(range(60_000))), "100,000 cells", id="cells"),
    ],
)
def test_a_wrong_suite_is_refused_before_any_work(go, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        go(SUITE.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_wrong_arguments(tmp_path):
    with pytest.raises(InputError, match="quick, paper, mo-gymnasium"):
        bench("quik", tmp_path)
    with pytest.raises(InputError, match="workers"):
        bench("quick", tmp_path, workers=0)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a file"):
        bench("quick", tmp_path / "file")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "cells"), [("paper", 33 * 4 * 3), ("mo-gymnasium", 19 * 3)])
def test_the_built_in_suites_are_valid(name, cells):
    entries = read_suite(name, None)
    for entry in entries:
        check_settings(entry)
    assert len(cells_of(entries)) == cells


def test_a_folder_of_models_adds_the_file_instances():
    assert len({entry.target for entry in read_suite("paper", "somewhere")}) == 40

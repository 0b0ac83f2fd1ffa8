"""One seed gives the same digits however the work is spread, and whatever interrupts it."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from distributed import LocalCluster
from toy_problems import Cliff, holds, numbers

import mo_lss
from mo_lss.simulation.workers import Workers

JOBS = {
    "compiled": lambda **how: mo_lss.run("deep_sea_probabilistic.9-99", strategies=500, **how),
    "gymnasium": lambda **how: mo_lss.run("resource-gathering-v0", strategies=12, **how),
    "guided": lambda **how: mo_lss.run(
        "puddle_world_tiny.6", algorithm="guided", strategies=50, **how
    ),
    "outside": lambda **how: mo_lss.certify("fishwood-v0", coin_policies(), runs=150, **how),
}


def coin_policies():
    generator = np.random.default_rng(0)

    class Local:
        def __call__(self, observation):
            return int(np.random.random() < 0.3)

    return [lambda _: int(generator.integers(2)), Local()]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.mark.parametrize("job", JOBS)
def test_one_worker_two_and_a_cluster_agree(job, cluster):
    alone = JOBS[job](workers=1)
    for how in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
        spread = JOBS[job](**how)
        assert numbers(spread) == numbers(alone) and spread.notes == alone.notes
        assert spread.cost["steps"] == alone.cost["steps"]


def test_a_cluster_may_lose_a_worker(cluster):
    victims = [next(iter(cluster.workers.values())).pid]

    def kill(task, done, total):
        if done > 20_000 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    survived = JOBS["compiled"](scheduler=cluster.scheduler_address, progress=kill)
    assert not victims and numbers(survived) == numbers(JOBS["compiled"](workers=1))


def test_an_unreachable_scheduler_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        with pytest.raises(mo_lss.InputError, match="cannot reach the Dask scheduler"):
            mo_lss.run("example", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_policies_really_run_in_other_processes(tmp_path):
    def dive(observation):
        (tmp_path / str(os.getpid())).touch()
        return 1

    result = mo_lss.certify("deep-sea-treasure-v0", dive, runs=64, workers=2)
    assert result.points[0].mean[1] == -1 and len(list(tmp_path.iterdir())) > 1


def test_a_copy_that_acts_otherwise_is_not_used():
    parent = os.getpid()
    result = mo_lss.certify(
        "deep-sea-treasure-v0", lambda _: int(os.getpid() == parent), runs=64, workers=2
    )
    assert result.points[0].mean[1] == -1 and "do not act like the originals" in result.notes[0]


@pytest.mark.parametrize("trouble", ["cannot be replayed", "cannot be sent"])
def test_what_cannot_be_copied_soundly_runs_here(trouble):
    state = [12345, threading.Lock() if trouble == "cannot be sent" else None]

    def own_generator(observation):
        state[0] = state[0] * 48271 % (2**31 - 1)
        return state[0] % 2

    result = mo_lss.certify(Cliff(0), own_generator, runs=2000, horizon=1, workers=2)
    assert trouble in result.notes[0] and holds(result.points[0], (0.75, 0.5))


RESUMABLE = [
    {"algorithm": "fsb", "strategies": 300},
    {"algorithm": "wvr", "strategies": 300},
    {"algorithm": "guided", "strategies": 100},
    {"algorithm": "incremental", "precision": 0.3, "strategies": 10, "iterations": 4},
]


@pytest.mark.parametrize("options", RESUMABLE, ids=lambda options: options["algorithm"])
def test_after_ctrl_c_a_run_resumes_where_it_was(options, tmp_path):
    def run(stop_at, **more):
        calls = []

        def progress(*status):
            calls.append(status)
            if len(calls) == stop_at:
                raise KeyboardInterrupt

        return mo_lss.run(
            "puddle_world_tiny.6", workers=1, progress=progress, **options, **more
        ), calls

    whole, calls = run(None)
    try:
        assert run(len(calls) // 2, checkpoint=tmp_path / "saved")[0].method["interrupted"]
    except KeyboardInterrupt:
        assert options["algorithm"] != "incremental"
    resumed, later = run(None, checkpoint=tmp_path / "saved")
    assert numbers(resumed) == numbers(whole) and resumed.cost["steps"] == whole.cost["steps"]
    assert len(later) < len(calls)


def test_after_a_kill_a_run_resumes(tmp_path):
    saved, out = tmp_path / "saved", tmp_path / "out.json"
    command = [
        sys.executable,
        "-m",
        "mo_lss",
        "run",
        "fishwood-v0",
        "--strategies=80",
        "--workers=1",
    ]
    command += [f"--checkpoint={saved}", f"--out={out}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not saved.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not out.exists()
    subprocess.run(command, check=True, capture_output=True)
    assert numbers(mo_lss.load(out)) == numbers(mo_lss.run("fishwood-v0", strategies=80, workers=1))


def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(tmp_path):
    path, options = tmp_path / "saved", {"strategies": 10, "seed": 1}
    mo_lss.run("example", checkpoint=path, **options)
    good = path.read_bytes()
    with pytest.raises(mo_lss.ResultFileError, match="other settings: seed 1 there, 2 here"):
        mo_lss.run("example", checkpoint=path, **options | {"seed": 2})
    assert path.read_bytes() == good
    for content in (good[:-9], good[:-99] + bytes([good[-99] ^ 1]) + good[-98:], b"", b"notes"):
        path.write_bytes(content)
        with pytest.raises(mo_lss.ResultFileError, match="damaged"):
            mo_lss.run("example", checkpoint=path, **options)
        assert path.read_bytes() == content


def test_a_checkpoint_of_another_environment_of_the_same_name_is_refused(tmp_path):
    options = {"strategies": 4, "horizon": 1, "workers": 1, "checkpoint": tmp_path / "saved"}
    assert numbers(mo_lss.run(Cliff(0.1), **options)) == numbers(mo_lss.run(Cliff(0.1), **options))
    with pytest.raises(mo_lss.ResultFileError, match=r"another problem: risk 0\.1, not 0\.6"):
        mo_lss.run(Cliff(0.6), **options)


def test_a_users_own_joblib_calls_work_between_runs():
    before = numbers(JOBS["gymnasium"](workers=2))
    assert joblib.Parallel(2)(joblib.delayed(abs)(-k) for k in range(3)) == [0, 1, 2]
    assert numbers(JOBS["gymnasium"](workers=2)) == before


def test_giving_up_tasks_ends_the_processes_even_if_some_tasks_had_not_started():
    with Workers(2, None) as workers:
        futures = [workers._submit(time.sleep, 10) for _ in range(20)]
        processes = list(workers._processes()._processes.values())
        time.sleep(0.5)  # until the pool's queue is full, and its manager rests
        workers.abandon(futures)
    assert processes and not any(process.is_alive() for process in processes)


def test_a_worker_that_dies_is_named_and_the_next_run_works():
    parent = os.getpid()

    def fatal(observation):
        return 0 if os.getpid() == parent else os._exit(1)

    with pytest.raises(mo_lss.SimulationError, match="a worker process failed"):
        mo_lss.certify(Cliff(), fatal, runs=64, workers=2)
    assert mo_lss.certify(Cliff(), lambda _: 0, runs=64, workers=2).points[0].mean == (0.5, 1)

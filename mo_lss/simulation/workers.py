"""Where tasks run: here, in threads, in processes or on a Dask cluster."""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import InputError, OutOfTime, SimulationError
from mo_lss.objects.copying import pack, unpack
from mo_lss.simulation.tasks import Job, Played, Task

MAX_WORKERS = 1024
#: The seconds to wait for a scheduler to answer.
_CONNECT = 4
#: And then for its first worker.
_FIRST_WORKER = 30
#: A worker process ends after so many seconds without a task.
_IDLE = 20
#: A worker keeps this many unpacked jobs.
_JOBS_KEPT = 4
#: A job of more bytes is put in a file, since it would be slow to send with every task.
_LARGE_JOB = 2**16
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

Outcome = tuple[Played, float]
Submit = Callable[[Task], "Future[Outcome]"]

_received: dict[str, Job] = {}
_receiving = threading.Lock()
_pools: dict[Any, Any] = {}


class WorkerDied(SimulationError):
    """A worker process ended in the middle of its task."""


def timed(job: Job, task: Task) -> Outcome:
    """A task's runs, and the seconds that they took."""
    began = time.perf_counter()
    return job(task), time.perf_counter() - began


def _receive(token: str, payload: bytes | Path) -> Job:
    """Unpack a job in a worker, once, and have it repeat any trial runs that came with it."""
    with _receiving:
        if token not in _received:
            while len(_received) >= _JOBS_KEPT:
                del _received[next(iter(_received))]
            data = payload.read_bytes() if isinstance(payload, Path) else payload
            environ, data = pickle.loads(data)
            if environ is not None:  # a process that is reused has that of an earlier run
                os.environ.clear()
                os.environ.update(environ | _ONE_THREAD)
            job, trial, expected = unpack(data)
            if trial and not np.array_equal(job(trial).rows, expected, equal_nan=True):
                raise SimulationError("the same seed gives another run there")
            _received[token] = job
        return _received[token]


def _remote(token: str, payload: bytes | Path, task: Task) -> Outcome:
    return timed(_receive(token, payload), task)


def _trouble_receiving(token: str, payload: bytes | Path) -> str | None:
    try:
        _receive(token, payload)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


def _serve(parent: int, folder: str, path: tuple[str, ...]) -> None:
    """Find files as the parent does, leave Ctrl-C to it, and do not outlive it if it is killed."""
    os.chdir(folder)
    sys.path[:] = path
    warnings.simplefilter("ignore")  # the parent has shown them

    def watch() -> None:
        # On Windows the parent's id stays the same after it has died.
        if os.name == "nt" and (process := multiprocessing.parent_process()):
            process.join()
        else:
            while os.getppid() == parent:
                time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _stop_processes(*, at_once: bool) -> None:
    while _pools:
        _pools.popitem()[1].shutdown(wait=True, kill_workers=at_once)


def core_count(workers: int | None) -> int:
    """`workers`, checked, or else the cores that this process may use."""
    if workers is None:
        from joblib import cpu_count  # unlike `os`, it honours a container's quota

        return int(cpu_count())
    if not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the workers must number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install mo-lss with its extra `cluster`"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TimeoutError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER)
    except TimeoutError:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no workers") from None
    return client


class Workers(ExitStack):
    """The workers of one run. Leaving the context stops what was started for it.

    Attributes:
        count: How many tasks can run at once.
        asked_for: Whether the user chose them. If not, processes start only for long work.
    """

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        super().__init__()
        self.count = core_count(workers)
        self.asked_for = workers is not None or scheduler is not None
        self.scheduler = scheduler
        self._cluster: Any = None
        self._threads: ThreadPoolExecutor | None = None
        self._has_processes = False
        if scheduler is not None:
            client = _connect(scheduler)
            self.callback(client.close)
            self.count = max(sum(client.nthreads().values()), 1)
            self._cluster = client.get_executor(pure=False)

    @property
    def threads(self) -> ThreadPoolExecutor:
        """A pool of local threads, for compiled code."""
        if self._threads is None:
            self._threads = ThreadPoolExecutor(core_count(None) if self._cluster else self.count)
            self.callback(self._threads.shutdown, cancel_futures=True)
        return self._threads

    def spread(self, job: Job) -> Submit | str:
        """The function that submits the job's tasks, or the reason that they must run here."""
        if job.compiled and self._cluster is None:
            return lambda task: self.threads.submit(timed, job, task)
        variables, trial = job.before_sending()
        try:
            data = pack((job, trial, trial and job(trial).rows), variables)
        except Exception as error:
            return f"the environment or a policy cannot be sent to other processes ({error})"
        token = uuid.uuid4().hex
        payload: bytes | Path
        if self._cluster is None:
            payload = self._stored(pickle.dumps((dict(os.environ), data)))
        else:
            payload = pickle.dumps((None, data))
        trouble = self.outcome(self._submit(_trouble_receiving, token, payload))
        if trouble and self._cluster:
            raise InputError(f"the workers at {self.scheduler} cannot load the work ({trouble})")
        if trouble:
            return f"other processes cannot load the environment or a policy ({trouble})"
        return partial(self._submit, _remote, token, payload)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return (self._cluster or self._processes()).submit(function, *arguments)
        except BrokenExecutor as error:  # it is raised where the task is waited for
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def abandon(self, futures: Iterable[Future[Any]]) -> None:
        """Give up tasks. One that is under way may hang, so processes are ended.

        They are ended first: loky fails on a cancelled task, and then leaves its processes running.
        """
        unfinished = [future for future in futures if not future.done()]
        if unfinished and self._has_processes:
            _stop_processes(at_once=True)
        for future in unfinished:
            future.cancel()

    def _stored(self, payload: bytes) -> bytes | Path:
        """A private file that holds a large payload, or else the payload itself."""
        if len(payload) > _LARGE_JOB:
            with suppress(OSError):
                path = Path(self.enter_context(tempfile.TemporaryDirectory()), "job")
                path.write_bytes(payload)
                return path
        return payload

    def _processes(self) -> Any:
        """Processes that later runs may reuse. joblib's own pool is left to the user's code."""
        from joblib.externals.loky import ProcessPoolExecutor

        place = os.getpid(), str(Path.cwd()), tuple(sys.path)
        key = self.count, place
        if key not in _pools:
            _stop_processes(at_once=False)
            _pools[key] = ProcessPoolExecutor(
                self.count, timeout=_IDLE, env=_ONE_THREAD, initializer=_serve, initargs=place
            )
        self._has_processes = True
        return _pools[key]

    def outcome(self, future: Future[Any]) -> Any:
        """Wait for a task, with a lost worker or cluster as one line."""
        try:
            return future.result()
        except (KeyboardInterrupt, OutOfTime):
            self.abandon([future])
            raise
        except InputError:
            raise
        except BrokenExecutor as error:
            _stop_processes(at_once=True)
            raise WorkerDied(self._lost(error)) from error
        except (CancelledError, OSError, ImportError) as error:
            raise SimulationError(self._lost(error)) from error
        except Exception as error:
            if type(error).__module__.startswith("distributed"):
                raise SimulationError(self._lost(error)) from error
            raise

    def _lost(self, error: BaseException) -> str:
        place = f"the cluster at {self.scheduler}" if self._cluster else "a worker process"
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return f"{place} failed ({cause}); --workers 1 runs everything here"

"""Ending work from outside: by SIGTERM as by Ctrl-C, and at a deadline even if an episode hangs.

Python handles signals in its main thread alone, and between its own instructions. So neither
works in another thread, or in a compiled library that never returns.
"""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mo_lss.errors import CutOff

#: Users' code may swallow the exception, so it is raised again this many seconds later.
_PERIOD = 1.0


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def sigterm_as_ctrl_c(*, then_terminate: bool = False) -> Iterator[None]:
    """Within this context SIGTERM raises KeyboardInterrupt, unless the program has a handler.

    A caller that catches KeyboardInterrupt would outlive a signal that was to end it. With
    `then_terminate`, the signal still ends the process on leaving, when the work has been saved.
    """
    if not _is_main_thread() or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    came = threading.Event()

    def handle(number: int, frame: FrameType | None) -> None:
        came.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if then_terminate and came.is_set():
            signal.raise_signal(signal.SIGTERM)


def _signal_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # this also ends a sleep or a blocked read
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)


@contextmanager
def cut_off_at(deadline: float) -> Iterator[None]:
    """Raise CutOff in whatever still runs at this `time.monotonic()`."""
    usual = signal.getsignal(signal.SIGTERM)
    if deadline == math.inf or not _is_main_thread() or not callable(usual):
        yield
        return
    finished, sent_by_watcher = threading.Event(), threading.Event()

    def watch() -> None:
        wait = deadline - time.monotonic()
        while not finished.wait(min(max(wait, 0), threading.TIMEOUT_MAX)):
            sent_by_watcher.set()
            _signal_main_thread()
            wait = _PERIOD

    def handle(number: int, frame: FrameType | None) -> None:
        if not sent_by_watcher.is_set():
            usual(number, frame)
            return
        sent_by_watcher.clear()
        if not finished.is_set():
            raise CutOff

    watcher = threading.Thread(target=watch, daemon=True)
    signal.signal(signal.SIGTERM, handle)
    try:
        watcher.start()
        yield
    finally:
        finished.set()
        watcher.join()
        signal.signal(signal.SIGTERM, usual)

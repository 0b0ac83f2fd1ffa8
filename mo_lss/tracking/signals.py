"""Passing on a SIGTERM that came during an evaluation."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def terminating_afterwards() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C inside, so that work is saved, and ends the process on leaving.

    A training that catches KeyboardInterrupt would otherwise outlive a signal that was to end it.
    If the program has its own handler, that is left to decide.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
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
        if came.is_set():
            signal.raise_signal(signal.SIGTERM)

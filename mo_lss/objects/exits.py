"""Users' code that calls `sys.exit()` in an episode, which must not end the program in silence."""

from __future__ import annotations

import signal
import traceback

from mo_lss.errors import SimulationError


def as_fault(stop: SystemExit) -> BaseException:
    """What to raise for an exit. That of a signal handler is no fault, and stays as it is."""
    handlers = (signal.getsignal(number) for number in signal.valid_signals())
    codes = {getattr(getattr(x, "func", x), "__code__", None) for x in handlers}
    if any(frame.f_code in codes for frame, _ in traceback.walk_tb(stop.__traceback__)):
        return stop
    return SimulationError(f"the environment or a policy called sys.exit({stop.code!r})")

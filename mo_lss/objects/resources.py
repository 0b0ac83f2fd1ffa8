"""Objects that own something outside Python, such as a simulator's handle or a file.

Python's side of such an object must stay in step with the other side. A copy would use or close
what the original owns, and an earlier state would refer to things that are gone.
"""

from __future__ import annotations

import sys
from functools import lru_cache
from types import GeneratorType
from typing import Any

from mo_lss.objects.walking import is_library, package_of

#: The flag of a class that was made at run time, as all classes written in Python are.
_HEAP_TYPE = 1 << 9
#: The compiled classes of these packages hold data, and are no simulators.
_DATA_PACKAGES = {*sys.stdlib_module_names, "numpy", "scipy", "torch", "jax", "pandas"}


@lru_cache(maxsize=1024)
def _releases(kind: type) -> bool:
    if kind is GeneratorType:
        return False
    closers = [base for base in kind.__mro__ if "close" in vars(base)]
    # A library's environment closes only the window that it draws in.
    return hasattr(kind, "__del__") or not all(map(is_library, closers))


def releases_something(value: Any) -> bool:
    """Whether its class has `__del__`, or a `close` that the user wrote."""
    return _releases(type(value))  # type: ignore[arg-type]


@lru_cache(maxsize=1024)
def _is_compiled(kind: type) -> bool:
    if hasattr(kind, "thisown") or type(kind).__name__.startswith(("pybind11", "nb_")):
        return True  # wrapped by SWIG, pybind11 or nanobind
    return any(
        not base.__flags__ & _HEAP_TYPE and package_of(base) not in _DATA_PACKAGES
        for base in kind.__mro__
    )


def is_resource(value: Any) -> bool:
    """Whether it releases something, or is an object of a compiled library that hides its state."""
    return releases_something(value) or _is_compiled(type(value))  # type: ignore[arg-type]

"""Lets a function's `**options` stand for a list of keywords that is written elsewhere."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def keywords_of(*sources: Any, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Put the sources' keyword-only parameters in a signature, for `help()` and the flags."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        listed = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        for source in sources:
            for name, parameter in inspect.signature(source).parameters.items():
                if parameter.kind == parameter.KEYWORD_ONLY and name not in without:
                    listed.setdefault(name, parameter)
        function.__signature__ = signature.replace(parameters=list(listed.values()))
        return function

    return decorate


def check_keywords(function: Callable[..., Any], given: Iterable[str], *more: str) -> None:
    """Refuse a keyword that is neither in the function's signature nor among `more`."""
    known = [*inspect.signature(function).parameters, *more]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}"
                + (f". Did you mean {close[0]!r}?" if close else "")
            )

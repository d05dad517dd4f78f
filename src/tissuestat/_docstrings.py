"""Parameters sections completed from descriptions that several functions share."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PARAMETERS, _RETURNS = "Parameters\n----------\n", "Returns\n-------\n"


class _Decorator(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...


def documenter(shared: Mapping[str, str]) -> _Decorator:
    """Make a decorator that describes, in the order of the signature, the arguments a docstring leaves out."""

    def decorate(function: _Function) -> _Function:
        if function.__doc__ is None:  # under python -OO
            return function
        summary, _, rest = inspect.cleandoc(function.__doc__).partition(_RETURNS)
        summary, _, section = summary.partition(_PARAMETERS)
        own: dict[str, list[str]] = {}
        for line in section.rstrip().splitlines():
            if line.startswith(" "):
                own[next(reversed(own))].append(line)
            else:
                own[line] = []
        entries = []
        for name in inspect.signature(function).parameters:
            entries += [name, *(own.get(name) or [f"    {line.strip()}" for line in shared[name].splitlines()])]
        function.__doc__ = summary + _PARAMETERS + "\n".join(entries) + "\n\n" + _RETURNS + rest
        return function

    return decorate

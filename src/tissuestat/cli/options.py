"""From the command's options to the arguments of the functions that it calls."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any


def taken(function: Callable[..., Any], options: Mapping[str, Any], *except_for: str) -> dict[str, Any]:
    """Pick the options that a function has arguments for."""
    arguments = inspect.signature(function).parameters
    return {name: value for name, value in options.items() if name in arguments and name not in except_for}


def flag(name: str) -> str:
    """Spell an option as it is typed."""
    return "--" + name.replace("_", "-")

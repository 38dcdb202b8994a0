"""The `@jitable` decorator. It does not import numba, which steady states and time steps do not need."""

from collections.abc import Callable
from typing import Any, TypeVar

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

unregistered: list[Callable[..., Any]] = []


def jitable(function: FunctionT) -> FunctionT:
    """Mark a function as callable from compiled kernels. Called from Python, it stays an ordinary function."""
    unregistered.append(function)
    return function

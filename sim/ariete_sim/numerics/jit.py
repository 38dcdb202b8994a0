"""Marks the functions that kernels call, without loading numba: a steady state and a time step need none of it."""

from collections.abc import Callable
from typing import Any, TypeVar

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

unregistered: list[Callable[..., Any]] = []


def inner(function: FunctionT) -> FunctionT:
    """Let kernels call a function. To Python it stays an ordinary one."""
    unregistered.append(function)
    return function

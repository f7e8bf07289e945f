"""The exceptions, and how ranks agree on them."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Error(RuntimeError):
    """A failure of findgf. `status` is the command's exit code for it, or 5 for a sweep that was stopped."""

    status: int = 1


class InputError(Error, ValueError):
    """Bad arguments or data."""

    status = 2


class NumericalError(Error, ArithmeticError):
    """A singular matrix, or no convergence."""

    status = 3


def error_for(status: int, message: str) -> Error:
    error = {2: InputError, 3: NumericalError}.get(status, Error)(message)
    error.status = status
    return error


def whole(value: Any, name: str, most: int = 2**30) -> int:
    """An argument that counts something. 1e9 will do for a whole number."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < 0:
        raise ValueError(f"{name} cannot be negative")
    return min(number, most)


def handle_of(comm: Any) -> int | None:
    if comm is None:
        return None
    if not hasattr(comm, "py2f") or not comm:
        raise InputError("comm must be an mpi4py communicator that this rank is part of")
    return int(comm.py2f())


def together(comm: Any, convert: Callable[[], T]) -> T:
    """Converts arguments. If that fails on any rank, all raise the same Error."""
    cause: Exception | None = None
    try:
        result = convert()
    except (TypeError, ValueError, OverflowError, AttributeError, MemoryError) as error:
        cause = error
    failure = None if cause is None else (4 if isinstance(cause, MemoryError) else InputError.status, str(cause))
    for each in [failure] if comm is None else comm.allgather(failure):
        if each is not None:
            raise error_for(*each) from cause
    return result

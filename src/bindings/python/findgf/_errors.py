"""The exceptions, and how ranks agree on them."""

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


def handle_of(comm: Any) -> int | None:
    if comm is None:
        return None
    if not hasattr(comm, "py2f") or not comm:
        raise InputError("comm must be an mpi4py communicator that this rank is part of")
    return int(comm.py2f())


def together(comm: Any, convert: Callable[[], T]) -> T:
    """Converts arguments. If that fails on any rank, all raise the same InputError."""
    cause: Exception | None = None
    try:
        result = convert()
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        cause = error
    message = None if cause is None else str(cause)
    for each in [message] if comm is None else comm.allgather(message):
        if each is not None:
            raise InputError(each) from cause
    return result

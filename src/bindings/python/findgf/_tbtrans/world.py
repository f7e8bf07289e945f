"""The ranks that a command has been started on, without mpi4py."""

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from .. import _core
from .._errors import Error, error_for

T = TypeVar("T")


class World:
    """As much of a communicator as transport() needs."""

    def __init__(self) -> None:
        self._handle, self.rank, self.size = _core.world()

    def py2f(self) -> int:
        return self._handle

    def allgather(self, own: Any) -> list[Any]:
        if self.size == 1:
            return [own]
        stream = io.BytesIO(_core.joined_in_world(pickle.dumps(own)))
        return [pickle.load(stream) for _ in range(self.size)]

    def from_first(self, work: Callable[[], T]) -> T:
        """The first rank does the work, and all get what it gives or raises."""
        result, failure = None, None
        try:
            result = work() if self.rank == 0 else None
        except Exception as error:
            failure = (error.status if isinstance(error, Error) else 1, str(error) or repr(error))
        given: T
        given, failure = self.allgather((result, failure))[0]
        if failure:
            raise error_for(*failure)
        return given

"""The blocks of a lead's conservation law, as leads of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from . import _core
from ._device import LEAD_BLOCKS, Lead
from ._errors import together
from ._matrices import entries_of, matrix_like


def split_lead(lead: Lead, bases: Sequence[Any], *, holes: bool = False) -> list[Lead]:
    """One lead for each block, named "name.0", "name.1" and so on. A basis has its block's orthonormal columns.

    The transmission between two of them is then that between the blocks, and what goes back into the same block is
    the observable "reflection". With `holes`, the second half of the blocks are the holes of the first half.
    """

    def split() -> list[dict[str, Any]]:
        if any(basis is None for basis in bases):
            raise ValueError("each basis must be a matrix, and one is None")
        if holes and len(bases) % 2:
            raise ValueError("with holes, give the blocks of the electrons and then as many of the holes")
        blocks = {name: entries_of(getattr(lead, name), name) for name in LEAD_BLOCKS}
        return _core.split_lead({"name": lead.name} | blocks, [entries_of(basis, "a basis") for basis in bases])

    parts = [
        replace(lead, name=part["name"], **{key: matrix_like(getattr(lead, key), part[key]) for key in LEAD_BLOCKS})
        for part in together(None, split)
    ]
    if holes:
        for electrons, part in zip(parts, parts[len(parts) // 2 :], strict=False):
            part.holes_of = electrons.name
    return parts

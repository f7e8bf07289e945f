"""The blocks of a lead's conservation law, as leads of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from ._device import LEAD_BLOCKS, Lead, each_block
from ._errors import InputError

_ROUNDING = 1e-10


def _size(matrix: Any) -> float:
    return float(abs(matrix).max()) if matrix.nnz else 0.0


def split_lead(lead: Lead, bases: Sequence[Any]) -> list[Lead]:
    """One lead for each block, named "name.0", "name.1" and so on. A basis has its block's orthonormal columns.

    The transmission between two of them is then that between the blocks, and what goes back into the same block is
    the observable "reflection".
    """
    columns = [sp.csr_array(basis) for basis in bases]
    whole = sp.hstack(columns).tocsr()
    if whole.shape[0] != whole.shape[1] or _size(whole.conj().T @ whole - sp.identity(whole.shape[0])) > _ROUNDING:
        raise InputError(f"the blocks of lead {lead.name!r} must be orthonormal, and together span its cell")

    def part(number: int, basis: Any) -> Lead:
        def within(block: Any) -> Any:
            image = sp.csr_array(block) @ basis
            inside = basis.conj().T @ image
            if _size(image - basis @ inside) > _ROUNDING * max(1.0, _size(image)):
                raise InputError(f"lead {lead.name!r} joins its blocks, so they are not those of a conservation law")
            return inside

        def onto(block: Any) -> Any:
            return sp.csr_array(block) @ basis

        blocks = {name: each_block(getattr(lead, name), onto if "coupling" in name else within) for name in LEAD_BLOCKS}
        return replace(lead, name=f"{lead.name}.{number}", **blocks)

    return [part(number, basis) for number, basis in enumerate(columns)]

"""Kwant's solver functions, with its arguments and its results. Each also takes a Solver's `comm` and `threads`."""

from importlib.util import find_spec
from typing import Any

if find_spec("kwant") is None:
    raise ImportError("findgf.kwant needs Kwant: pip install 'findgf[kwant]', or take it from conda-forge")

from ._solver import Solver, WaveFunction, forget
from ._solver import for_one_call as _for_one_call

__all__ = ["Solver", "WaveFunction", "forget", "greens_function", "ldos", "smatrix", "wave_function"]


def smatrix(
    sys: Any,
    energy: Any = 0,
    args: Any = (),
    out_leads: Any = None,
    in_leads: Any = None,
    check_hermiticity: bool = True,
    *,
    params: Any = None,
    comm: Any = None,
    threads: int | None = None,
) -> Any:
    """The scattering matrix, as Kwant's SMatrix."""
    return _for_one_call(sys, args, params, comm, threads).smatrix(energy, out_leads, in_leads, check_hermiticity)


def greens_function(
    sys: Any,
    energy: Any = 0,
    args: Any = (),
    out_leads: Any = None,
    in_leads: Any = None,
    check_hermiticity: bool = True,
    *,
    params: Any = None,
    comm: Any = None,
    threads: int | None = None,
) -> Any:
    """Gr between the leads' interfaces, as Kwant's GreensFunction."""
    solver = _for_one_call(sys, args, params, comm, threads)
    return solver.greens_function(energy, out_leads, in_leads, check_hermiticity)


def ldos(
    sys: Any,
    energy: Any = 0,
    args: Any = (),
    check_hermiticity: bool = True,
    *,
    params: Any = None,
    comm: Any = None,
    threads: int | None = None,
) -> Any:
    """The density of the scattering states on each orbital."""
    return _for_one_call(sys, args, params, comm, threads).ldos(energy, check_hermiticity)


def wave_function(
    sys: Any,
    energy: Any = 0,
    args: Any = (),
    check_hermiticity: bool = True,
    *,
    params: Any = None,
    comm: Any = None,
    threads: int | None = None,
) -> WaveFunction:
    """The scattering states, as a function of the lead that they come from."""
    return _for_one_call(sys, args, params, comm, threads).wave_function(energy, check_hermiticity)

"""Selected entries of Gr = inv(A) and G< = Gr Sigma< Gr^H, and quantum transport on top of them."""

from ._core import version as _version
from ._errors import Error, InputError, NumericalError
from ._kwant import from_kwant
from ._solver import Solution, Solver, solve
from ._transport import Calculator, Device, IntegrationReport, Lead, TransportResults, transport

__version__: str = _version()
__all__ = [
    "Calculator",
    "Device",
    "Error",
    "InputError",
    "IntegrationReport",
    "Lead",
    "NumericalError",
    "Solution",
    "Solver",
    "TransportResults",
    "from_kwant",
    "solve",
    "transport",
]

"""Selected entries of Gr = inv(A) and G< = Gr Sigma< Gr^H, and quantum transport on top of them."""

from importlib import import_module as _import_module
from types import ModuleType as _Module

from ._block_solver import BlockSolver
from ._compiled import Statistics
from ._core import version as _version
from ._device import Contact, Device, Gate, Grid, KPoints, Lead, Phonon, Poisson, Region, Spin, Valley
from ._errors import Error, InputError, NumericalError
from ._kwant import from_kwant
from ._predict import Prediction, predict
from ._results import Convergence, IntegrationReport, TransferCurve, TransportResults
from ._save import save_device
from ._sisl import from_sisl
from ._sisl_electrode import Electrode
from ._solver import Inertia, Solution, Solver, solve
from ._split import split_lead
from ._transport import Calculator, transport

__version__: str = _version()
__all__ = [
    "BlockSolver",
    "Calculator",
    "Contact",
    "Convergence",
    "Device",
    "Electrode",
    "Error",
    "Gate",
    "Grid",
    "Inertia",
    "InputError",
    "IntegrationReport",
    "KPoints",
    "Lead",
    "NumericalError",
    "Phonon",
    "Poisson",
    "Prediction",
    "Region",
    "Solution",
    "Solver",
    "Spin",
    "Statistics",
    "TransferCurve",
    "TransportResults",
    "Valley",
    "from_kwant",
    "from_sisl",
    "predict",
    "save_device",
    "solve",
    "split_lead",
    "transport",
]


def __getattr__(name: str) -> _Module:
    """The adapters are imported on first use, since one needs its host."""
    if name not in ("kwant", "quatrex"):
        raise AttributeError(f"module 'findgf' has no attribute {name!r}")
    return _import_module(f".{name}", __name__)

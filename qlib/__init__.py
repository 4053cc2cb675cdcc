"""Queueing networks three ways: a paper's approximation, the exact Markov chain, and a simulation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlib.errors import ConvergenceError, MethodError, ModelError, QlibError
from qlib.models import from_dict
from qlib.models.distributions import GE, Deterministic, Distribution, Exponential, Gamma, Hyperexponential
from qlib.models.loss import CustomerClass, Formulas, LossNetwork, Observation, Policy, Resource
from qlib.models.loss_rates import Schedule
from qlib.models.network import Network, Route, Station

if TYPE_CHECKING:
    from qlib.study.solve import solve

# Loaded on first use: they bring in pandas, scipy, numba or matplotlib.
_LAZY = {
    "solve": "qlib.study.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'qlib' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


__all__ = [
    "GE",
    "ConvergenceError",
    "CustomerClass",
    "Deterministic",
    "Distribution",
    "Exponential",
    "Formulas",
    "Gamma",
    "Hyperexponential",
    "LossNetwork",
    "MethodError",
    "ModelError",
    "Network",
    "Observation",
    "Policy",
    "QlibError",
    "Resource",
    "Route",
    "Schedule",
    "Station",
    "from_dict",
    "solve",
]

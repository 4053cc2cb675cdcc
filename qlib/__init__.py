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
    from qlib.display.diagram import diagram
    from qlib.display.explore import explore
    from qlib.display.sweeps import plot_sweep
    from qlib.markov.exact import exact
    from qlib.markov.symbolic import symbolic
    from qlib.methods.max_entropy import max_entropy, max_entropy_balanced
    from qlib.methods.norton import norton
    from qlib.methods.product_form import product_form
    from qlib.methods.pushout import pushout_aggregation, pushout_decomposition
    from qlib.methods.qna import qna, qna_by_class
    from qlib.methods.z_iteration import z_iteration, z_iteration_finite
    from qlib.models.files import load, save
    from qlib.models.parameters import vary
    from qlib.papers.examples import example, examples
    from qlib.results import LossResult, NetworkResult
    from qlib.simulation.simulate import simulate
    from qlib.study.compare import compare
    from qlib.study.size import size
    from qlib.study.solve import solve
    from qlib.study.sweep import sweep

# Loaded on first use: they bring in pandas, scipy, numba or matplotlib.
_LAZY = {
    "exact": "qlib.markov.exact",
    "symbolic": "qlib.markov.symbolic",
    "simulate": "qlib.simulation.simulate",
    "product_form": "qlib.methods.product_form",
    "norton": "qlib.methods.norton",
    "qna": "qlib.methods.qna",
    "qna_by_class": "qlib.methods.qna",
    "pushout_aggregation": "qlib.methods.pushout",
    "pushout_decomposition": "qlib.methods.pushout",
    "max_entropy": "qlib.methods.max_entropy",
    "max_entropy_balanced": "qlib.methods.max_entropy",
    "z_iteration": "qlib.methods.z_iteration",
    "z_iteration_finite": "qlib.methods.z_iteration",
    "diagram": "qlib.display.diagram",
    "explore": "qlib.display.explore",
    "plot_sweep": "qlib.display.sweeps",
    "load": "qlib.models.files",
    "save": "qlib.models.files",
    "vary": "qlib.models.parameters",
    "example": "qlib.papers.examples",
    "examples": "qlib.papers.examples",
    "LossResult": "qlib.results",
    "NetworkResult": "qlib.results",
    "compare": "qlib.study.compare",
    "size": "qlib.study.size",
    "solve": "qlib.study.solve",
    "sweep": "qlib.study.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'qlib' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__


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
    "LossResult",
    "MethodError",
    "ModelError",
    "Network",
    "NetworkResult",
    "Observation",
    "Policy",
    "QlibError",
    "Resource",
    "Route",
    "Schedule",
    "Station",
    "compare",
    "diagram",
    "exact",
    "example",
    "examples",
    "explore",
    "from_dict",
    "load",
    "max_entropy",
    "max_entropy_balanced",
    "norton",
    "plot_sweep",
    "product_form",
    "pushout_aggregation",
    "pushout_decomposition",
    "qna",
    "qna_by_class",
    "save",
    "simulate",
    "size",
    "solve",
    "sweep",
    "symbolic",
    "vary",
    "z_iteration",
    "z_iteration_finite",
]

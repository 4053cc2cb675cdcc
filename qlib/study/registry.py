"""Every method by name. Modules load on first use, so that `import qlib` stays quick."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from qlib.errors import MethodError, unknown
from qlib.models import Model
from qlib.results import Result


class Method(NamedTuple):
    """Where a method lives. Its `check(model)` raises `MethodError`, quickly, if the method does not apply."""

    module: str
    function: str
    check: str = "check"


# Most trustworthy first.
METHODS = {
    "product-form": Method("qlib.methods.product_form", "product_form"),
    "exact": Method("qlib.markov.exact", "exact"),
    "symbolic": Method("qlib.markov.symbolic", "symbolic"),
    "simulation": Method("qlib.simulation.simulate", "simulate"),
    "norton": Method("qlib.methods.norton", "norton"),
    "qna-by-class": Method("qlib.methods.qna", "qna_by_class", "check_by_class"),
    "qna": Method("qlib.methods.qna", "qna"),
    "pushout-decomposition": Method("qlib.methods.pushout", "pushout_decomposition", "check_decomposition"),
    "pushout-aggregation": Method("qlib.methods.pushout", "pushout_aggregation"),
    "max-entropy-balanced": Method("qlib.methods.max_entropy", "max_entropy_balanced"),
    "max-entropy": Method("qlib.methods.max_entropy", "max_entropy"),
    "z-iteration-finite": Method("qlib.methods.z_iteration", "z_iteration_finite"),
    "z-iteration": Method("qlib.methods.z_iteration", "z_iteration"),
}


def function_of(method: str) -> Callable[..., Result]:
    """The function behind a method's name."""
    if not isinstance(method, str) or method not in METHODS:
        raise MethodError(unknown("method", method, METHODS))
    return getattr(import_module(METHODS[method].module), METHODS[method].function)


def objection(method: str, model: Model) -> str | None:
    """Why a method does not apply to the model, as far as can be told without running it; None if it does."""
    if find_spec(METHODS[method].module) is None:
        return "it is not part of this version"
    try:
        getattr(import_module(METHODS[method].module), METHODS[method].check)(model)
    except MethodError as error:
        return str(error)
    return None

"""Solving a model by a method's name."""

from inspect import signature
from typing import Any

from qlib.errors import MethodError, unknown
from qlib.models import Model
from qlib.study.registry import METHODS, function_of, objection


def solve(model: Model, method: str, **options: Any) -> Any:
    """Solve `model` by the named method, passing it `options`.

    Raises:
        MethodError: The method does not apply. The message says why, and which methods do.
    """
    function = function_of(method)
    known = list(signature(function).parameters)[1:]
    for option in options:
        if option not in known:
            raise MethodError(f"{method}: {unknown('option', option, known)}")
    try:
        return function(model, **options)
    except MethodError as error:
        others = [name for name in METHODS if name != method and objection(name, model) is None]
        advice = f"Methods that apply: {', '.join(others)}." if others else "No other method applies."
        raise MethodError(f"{method}: {str(error).rstrip('.')}. {advice}") from None

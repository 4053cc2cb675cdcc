"""The method `exact`."""

from collections.abc import Iterable

from qlib.markov.chain import MAX_STATES
from qlib.markov.network import require_chain, solve_network
from qlib.markov.network_rules import Truncation
from qlib.models import Model
from qlib.models.traffic import numeric_layout, require_stable
from qlib.options import time_points, whole_number
from qlib.results import Result


def check(model: Model) -> None:
    """Refuse at once what `exact`, with its default options, certainly cannot solve."""
    layout = numeric_layout(model)
    require_stable(layout)
    require_chain(layout, None, MAX_STATES)


def exact(
    model: Model, *, times: Iterable[float] | None = None, truncate: Truncation = None, max_states: int = MAX_STATES
) -> Result:
    """Solve the model's continuous-time Markov chain.

    Args:
        model: A finite model with exponential, Erlang or hyperexponential laws; `ge` laws at a lone station.
        times: Give the measures at these times after an empty start, instead of the steady state.
        truncate: Cut each unlimited queue at this many open customers: one number, or one by station. Arrivals
            at the cut count as lost, and `diagnostics.cut_probability` tells how much the cut matters.
        max_states: Refuse a larger chain. The default is two million.

    Raises:
        MethodError: The chain is infinite or too large, a law has no phases, or the model is unstable or deadlocks.
        ConvergenceError: The balance equations did not reach a residual of 1e-10.
    """
    points = None if times is None else time_points(times)
    return solve_network(numeric_layout(model), points, truncate, whole_number("max_states", max_states))

"""Two ways to make the product form obey flow balance (7): the paper's, by y, and a robust one, by x."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, root

from qlib.errors import ConvergenceError, MethodError
from qlib.methods.max_entropy.form import Coefficients, ProductForm, log_sum, state_weights
from qlib.methods.max_entropy.queue import Queue, positive_share
from qlib.methods.max_entropy.unlimited import coefficients

_SYMBOLS = ("g", "ξ", "x", "y")
_ROUND_OFF = 1e-12
_HEAVIEST_REFERENCE = 0.95
_LIGHTEST_REFERENCE = 1e-8  # Below this, the differences in (10) are mostly round-off.
_BALANCED = 1e-10
_MOST_SWEEPS = 60


def solve_for_y(queue: Queue) -> ProductForm:
    """The paper's method: g, ξ and x from (10), and each y from (45). Where that fails, the form has a `fault`."""
    several = len(queue.classes) > 1
    if several and (np.abs(np.cumsum(queue.load) - 1) < 1e-9).any():
        fault = f"the coefficients at station {queue.name!r} are singular, as its classes' loads add up to exactly 1"
        return replace(rescale_x(queue), fault=fault)
    values = coefficients(queue.rate, queue.sigma, queue.service_rate, queue.tau)
    if problem := _first_fault(queue, values[:3]):
        return replace(rescale_x(queue), fault=problem)
    logs = Coefficients(*np.log(values[:3]), np.log(np.where(values.y > 0, values.y, 1)))
    if not several and np.ptp(queue.streams.scv) == 0:
        return ProductForm(queue, logs)  # (45) would give the same y, less accurately.

    serving, _ = state_weights(*logs[:3], np.zeros(len(logs.y)), queue.threshold)
    problem = note = None
    # Below a class's threshold only lower classes are at theirs, so (45) is solved from the lowest class up.
    for own, threshold in reversed(list(enumerate(queue.threshold))):
        below = np.append(0, log_sum(serving[:, 1:threshold], axis=0))
        scale = below.max()
        admitted = queue.load[own] * queue.admission[own, :threshold] @ np.exp(below - scale)
        shortfall = admitted - np.exp(serving[own, :threshold] - scale).sum()
        at_threshold = log_sum(serving[own, threshold:]) - scale
        noise = _ROUND_OFF * admitted
        if shortfall > noise:
            logs.y[own] = np.log(shortfall) - at_threshold
        elif shortfall > -noise and logs.y[own] + at_threshold < np.log(100 * noise):
            note = "a threshold is reached too rarely to fix its y, which is taken from the one-class queue"
        else:
            with np.errstate(over="ignore"):
                problem = problem or _invalid(queue, "y", own, shortfall * np.exp(-at_threshold))
            logs.y[own] = np.log(noise) - max(at_threshold, 0)
        serving[own, threshold:] += logs.y[own]
    return ProductForm(queue, logs, problem, note)


def rescale_x(queue: Queue, start: ProductForm | None = None) -> ProductForm:
    """The balanced method: coefficients of a stable queue, with each x then rescaled until (7) holds.

    `start` is the solution of a similar queue.

    Raises:
        MethodError: Arrivals smoother than Poisson make a coefficient negative.
        ConvergenceError: No x was found that balances the flows.
    """
    logs, note = _reference(queue)
    with np.errstate(divide="ignore"):
        offered = np.log(queue.load[:, None] * queue.admission)

    def imbalance(x: np.ndarray) -> np.ndarray:
        """ln U − ln(ρ(1 − π)), from which Z cancels."""
        serving, total = state_weights(logs.g, logs.xi, x, logs.y, queue.threshold)
        return log_sum(serving, axis=1) - log_sum(offered + total, axis=1)

    def after_step(step: np.ndarray) -> np.ndarray:
        """Steps are measured from 1, since the root finder scales its differences by the size of its unknowns."""
        return imbalance(x + step - 1)

    def of_one_class(value: float, own: int) -> float:
        x[own] = value
        return imbalance(x)[own]

    x = (logs if start is None else start.logs).x.copy()
    for _ in range(_MOST_SWEEPS):
        if np.abs(imbalance(x)).max() < _BALANCED / 1000:
            return ProductForm(queue, logs._replace(x=x), note=note)
        found = root(after_step, np.ones(len(x)), tol=1e-13, options={"factor": 1})
        if (residual := np.abs(found.fun).max()) < _BALANCED * max(1, queue.places / 1000) ** 2:
            return ProductForm(queue, logs._replace(x=x + found.x - 1), note=note)
        if np.isfinite(residual):
            x += found.x - 1
        for own in range(len(x)):
            low, high = x[own] - 0.1, x[own] + 0.1
            while of_one_class(low, own) > 0 and high - low < 1e12:
                low -= high - low
            while of_one_class(high, own) < 0 and high - low < 1e12:
                high += high - low
            x[own] = brentq(of_one_class, low, high, args=(own,)) if high - low < 1e12 else logs.x[own]
    raise ConvergenceError(f"the flows at station {queue.name!r} did not balance: the residual is {residual:.2g}")


def _reference(queue: Queue) -> tuple[Coefficients, str | None]:
    """The logarithms of positive coefficients, from a queue as close to this one as (10) allows."""
    if len(queue.classes) == 1:
        exact = coefficients(queue.rate, queue.sigma, queue.service_rate, queue.tau)
        if not _first_fault(queue, exact):
            return Coefficients(*np.log(exact)), None
    loads = np.maximum(queue.load * min(1, _HEAVIEST_REFERENCE / queue.load.sum()), _LIGHTEST_REFERENCE)
    # A GE law of SCV below 1 is no distribution, and can give a θ that is no probability.
    for blend in np.linspace(0, 1, 5):
        tau = positive_share(queue.service_scv + blend * np.maximum(1 - queue.service_scv, 0))
        values = coefficients(loads * queue.service_rate, queue.sigma, queue.service_rate, tau)
        if not (fault := _first_fault(queue, values)):
            note = "service SCVs below 1 were moved towards 1 to keep the coefficients positive" if blend else None
            return Coefficients(*np.log(values)), note
        if (queue.sigma > 1).any():
            break
    raise too_smooth(fault)


def too_smooth(fault: str) -> MethodError:
    """The refusal of a queue for which the GE formulas, continued below SCV 1, give no distribution."""
    return MethodError(f"{fault}: GE formulas can fail in this way when an SCV is below 1. Use 'simulation'")


def _first_fault(queue: Queue, values: tuple[np.ndarray, ...]) -> str | None:
    for symbol, by_class in zip(_SYMBOLS, values, strict=False):
        for own, value in enumerate(by_class.tolist()):
            if not 0 < value < np.inf:
                return _invalid(queue, symbol, own, value)
    return None


def _invalid(queue: Queue, symbol: str, own: int, value: float) -> str:
    outcome = f"{value:.3g}" if np.isfinite(value) else "negative" if value < 0 else "singular"
    return (
        f"the coefficient {symbol} of {queue.describe(own)} comes out {outcome} at load {queue.load.sum():.3g}, "
        "and must be positive"
    )

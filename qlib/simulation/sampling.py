"""Drawing from the model's laws inside a compiled loop."""

import numpy as np

from qlib.compiled import step
from qlib.models.distributions import Distribution

EXPONENTIAL, CONSTANT, GAMMA, TWO_BRANCHES = range(4)
# With two branches, `parameter` is the chance of the first, of mean `scale`; the other has mean `second_scale`.
LAW = np.dtype([("kind", np.int64), ("scale", float), ("parameter", float), ("second_scale", float)])


def encode(law: Distribution) -> tuple[int, float, float, float]:
    """A law as a `LAW` record."""
    mean = float(law.mean)
    if law.is_exponential:
        return EXPONENTIAL, mean, 0, 0
    if law.family == "deterministic":
        return CONSTANT, mean, 0, 0
    if law.family == "ge":
        positive = 2 / (law.scv + 1)
        return TWO_BRANCHES, mean / positive, positive, 0
    if law.family == "hyperexponential":
        chance, fast, slow = law.branches()
        return TWO_BRANCHES, 1 / float(fast), chance, 1 / float(slow)
    return GAMMA, mean * law.scv, 1 / law.scv, 0


@step
def draw(law: np.void, generator: np.random.Generator) -> float:
    """One time from a `LAW` record."""
    if law["kind"] == CONSTANT:
        return law["scale"]
    if law["kind"] == GAMMA:
        return generator.standard_gamma(law["parameter"]) * law["scale"]
    scale = law["scale"]
    if law["kind"] == TWO_BRANCHES and generator.random() >= law["parameter"]:
        scale = law["second_scale"]
    return generator.standard_exponential() * scale

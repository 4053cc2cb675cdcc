"""Service and interarrival laws, each fixed by its mean, its SCV and a family."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from qlib.models.spec import UNSET, NonNegative, Positive, Spec, is_symbolic, one_of

FAMILIES = ("exponential", "deterministic", "gamma", "erlang", "hyperexponential", "ge")
Family = Annotated[str, one_of("family", FAMILIES)]
KEYS = ("rate", "mean", "scv", "family")


def _default_family(scv: float) -> str:
    if scv < 1:
        return "gamma" if scv else "deterministic"
    return "exponential" if scv == 1 else "hyperexponential"


def _erlang_stages(scv: float) -> int | None:
    stages = round(1 / scv) if scv > 1e-9 else 0
    return stages if math.isclose(stages * scv, 1, rel_tol=1e-6) else None


class Distribution(Spec):
    """A law given by `rate` or `mean`, with its squared coefficient of variation `scv` and its `family`.

    Without a family, SCV 1 is exponential, 0 deterministic, below 1 gamma, and above 1 a two-branch
    hyperexponential with balanced means. Once built, both `rate` and `mean` can be read.
    """

    rate: Positive = UNSET
    mean: Positive = UNSET
    scv: NonNegative = 1.0
    family: Family = ""

    @model_validator(mode="before")
    @classmethod
    def _refuse_bare_number(cls, given: Any) -> Any:
        if not isinstance(given, Mapping | Distribution):
            raise ValueError(f"write {{'rate': ...}} or {{'mean': ...}}: a bare {given!r:.40} could be either")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = self.model_fields_set
        if ("rate" in given) == ("mean" in given):
            raise ValueError("give exactly one of 'rate' and 'mean'")
        family = self.family or _default_family(self.scv)
        scv = 0.0 if family == "deterministic" and "scv" not in given else self.scv
        fits, needed = {
            "exponential": (scv == 1, "1"),
            "deterministic": (scv == 0, "0"),
            "gamma": (scv > 0, "above 0"),
            "erlang": (_erlang_stages(scv) is not None, "1 over a whole number"),
            "hyperexponential": (scv >= 1, "at least 1"),
            "ge": (scv >= 1, "at least 1"),
        }[family]
        if not fits:
            raise ValueError(f"the {family} family needs an scv of {needed}, not {scv:g}")
        derived = {"mean": 1 / self.rate} if "rate" in given else {"rate": 1 / self.mean}
        self.__dict__.update(derived, family=family, scv=scv)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The law as it was stated: by rate or by mean, with whatever else is not the default."""
        stated = "rate" if "rate" in self.model_fields_set else "mean"
        fields = {stated: getattr(self, stated)}
        if self.scv != 1:
            fields["scv"] = self.scv
        if self.family != _default_family(self.scv):
            fields["family"] = self.family
        return fields

    @property
    def is_exponential(self) -> bool:
        """Every family that allows SCV 1 is exponential there."""
        return self.scv == 1

    @property
    def is_symbolic(self) -> bool:
        """Whether the rate holds a sympy symbol."""
        return is_symbolic(self.rate)

    def branches(self) -> tuple[float, float, float]:
        """The hyperexponential law as (probability of the fast branch, fast rate, slow rate)."""
        fast = (1 + math.sqrt((self.scv - 1) / (self.scv + 1))) / 2
        return fast, 2 * fast * self.rate, 2 * (1 - fast) * self.rate

    def phases(self) -> list[tuple[float, float]] | None:
        """The law as a series of exponential phases, each (rate of moving on, rate of finishing), if it is one.

        This Coxian form always starts in its first phase, so starting a service never branches.
        """
        if self.is_exponential:
            return [(0, self.rate)]
        if self.family == "hyperexponential":
            chance, fast, slow = self.branches()
            return [((1 - chance) * (fast - slow), chance * fast + (1 - chance) * slow), (0, slow)]
        if self.family in ("gamma", "erlang") and (stages := _erlang_stages(self.scv)):
            return [(stages * self.rate, 0.0)] * (stages - 1) + [(0, stages * self.rate)]
        return None


class Exponential(Distribution):
    """The memoryless law: `Exponential(rate=2)` or `Exponential(mean=0.5)`."""

    family: Family = "exponential"


class Deterministic(Distribution):
    """A constant time: `Deterministic(mean=0.5)`."""

    family: Family = "deterministic"


class Gamma(Distribution):
    """A gamma law of shape 1/scv, which is Erlang where that is whole: `Gamma(mean=1, scv=0.25)`."""

    family: Family = "gamma"


class Hyperexponential(Distribution):
    """A mix of two exponentials with balanced means: `Hyperexponential(mean=1, scv=4)`."""

    family: Family = "hyperexponential"


class GE(Distribution):
    """The generalised exponential: zero with probability (scv − 1)/(scv + 1), else exponential.

    As an arrival law it gives Poisson batches of geometric size.
    """

    family: Family = "ge"

"""One station's factor in the product form, with the open classes summed out.

With c servers, n customers have the factor 1/β(n), where β(n) = min(1, c) ⋯ min(n, c). If the open classes keep
ρ servers busy, then k closed customers have the weight

    h(k) = Σ_m C(k + m, m) ρ^m / β(k + m).

The terms with k + m < c are Poisson and the rest negative binomial, so the sum has a closed form. Its tail is written
through B, a binomial count of c trials with chance 1 − ρ/c.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from qlib.errors import MethodError

_NEGLIGIBLE = 1e-16
_LONGEST_LAW = 2**24


@dataclass(frozen=True)
class Factor:
    """The factor of a station with `servers` (None if nobody waits) of which open classes use `open_load`."""

    servers: int | None
    open_load: float

    def log_weights(self, most: int) -> np.ndarray:
        """log h(k), for k from 0 to `most`."""
        closed = np.arange(most + 1)
        unhindered = self.open_load - gammaln(closed + 1)
        if self.servers is None:
            return unhindered
        idle = self.servers - 1 - closed
        with np.errstate(divide="ignore"):
            some_idle = unhindered + np.log(np.where(idle >= 0, pdtr(np.maximum(idle, 0), self.open_load), 0))
        geometric, all_busy = self._log_tail(self.servers, closed)
        return np.logaddexp(some_idle, geometric + all_busy)

    def waiting(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Given k closed customers, up to `most`: the chance that any one waits, and the mean open number waiting."""
        closed = np.arange(most + 1)
        if self.servers is None:
            return np.zeros(most + 1), np.zeros(most + 1)
        geometric, all_busy = self._log_tail(self.servers, closed)
        # The weight of k closed customers and one more of any kind, times the number then waiting.
        queued = geometric + np.logaddexp.accumulate(all_busy) - math.log(self.servers - self.open_load)
        weights = self.log_weights(most)
        closed_chance = np.append(0, np.exp(queued[:-1] - weights[1:]) / closed[1:])
        return closed_chance, self.open_load * np.exp(queued - weights)

    def open_law(self, closed_law: np.ndarray, load: float, *, with_closed: bool = False) -> np.ndarray:
        """The law of the number of open customers who make up `load`; `with_closed` adds the closed ones to them."""
        if load == 0:
            return closed_law if with_closed else np.ones(1)
        most = len(closed_law) - 1
        others, weights = Factor(self.servers, max(self.open_load - load, 0)), self.log_weights(most)
        length = 64
        while length <= _LONGEST_LAW:
            count, log_factorial = np.arange(length), gammaln(np.arange(most + length) + 1)
            together, own = others.log_weights(most + length - 1) + log_factorial, xlogy(count, load)
            law, last = np.zeros(most + length), 0.0
            for closed in np.flatnonzero(closed_law > _NEGLIGIBLE**2):
                logs = together[closed : closed + length] + own - log_factorial[:length]
                terms = closed_law[closed] * np.exp(logs - log_factorial[closed] - weights[closed])
                law[closed * with_closed :][:length] += terms
                last += terms[-1]
            if last < _NEGLIGIBLE and law.sum() > 1 - 1e-6:
                return law[: np.flatnonzero(law >= _NEGLIGIBLE)[-1] + 1]
            length *= 4
        raise MethodError(f"this queue is so long that its distribution has more than {_LONGEST_LAW:,} terms")

    def _log_tail(self, servers: int, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of h(k) as it would be if β were geometric throughout, and of P(B ≤ k)."""
        busy = self.open_load / servers
        spare = math.log1p(-busy)
        geometric = (servers - closed) * math.log(servers) - gammaln(servers + 1) - (closed + 1) * spare
        count = np.minimum(closed, servers)
        ways = gammaln(servers + 1) - gammaln(count + 1) - gammaln(servers - count + 1)
        binomial = np.where(closed <= servers, ways + count * spare + xlogy(servers - count, busy), -np.inf)
        return geometric, np.logaddexp.accumulate(binomial)

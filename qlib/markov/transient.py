"""The distribution of a chain after a given time."""

import numpy as np
from scipy import linalg, sparse, special

from qlib.errors import MethodError

_TAIL = 1e-15
_MOST_OPERATIONS = 2e11
_LARGEST_DENSE = 3000


class Evolution:
    """Carries distributions forward in time under one set of rates between different states."""

    def __init__(self, rates: sparse.csr_array) -> None:
        leaving = rates @ np.ones(rates.shape[0])
        self._pace = max(float(leaving.max()), 1e-300)
        self._jump = sparse.csr_array(rates.T / self._pace + sparse.diags_array(1 - leaving / self._pace))

    def advance(self, probabilities: np.ndarray, duration: float) -> np.ndarray:
        """The distribution `duration` later.

        Raises:
            MethodError: The chain is large, and `duration` spans too many of its fastest events.
        """
        jumps, size = self._pace * duration, len(probabilities)
        if jumps == 0:
            return probabilities
        stepping_cost = jumps * (self._jump.nnz + 10_000)
        if size <= _LARGEST_DENSE and stepping_cost > size**3 * np.log2(2 + jumps) / 10 + 1e6:
            return self._by_squaring(probabilities, jumps)
        if stepping_cost > _MOST_OPERATIONS:
            raise MethodError(
                f"following {size:,} states for {duration:g} time units takes {jumps:.2g} steps: ask for earlier "
                "times, for the steady state, or use 'simulation'"
            )
        return self._by_uniformization(probabilities, jumps)

    def _by_uniformization(self, probabilities: np.ndarray, jumps: float) -> np.ndarray:
        """Mix the distributions after 0, 1, 2, ... jumps by their Poisson probabilities."""
        counts = np.arange(int(jumps + 10 * np.sqrt(jumps) + 30))
        chances = np.exp(special.xlogy(counts, jumps) - jumps - special.gammaln(counts + 1))
        chances = chances[: np.flatnonzero(chances > _TAIL / 100)[-1] + 1]
        mixed = chances[0] * probabilities
        for chance in chances[1:]:
            probabilities = self._jump @ probabilities
            if chance > 0:
                mixed += chance * probabilities
        return mixed / mixed.sum()

    def _by_squaring(self, probabilities: np.ndarray, jumps: float) -> np.ndarray:
        """Double a short step's transition matrix, so that a stiff chain costs only the logarithm of its pace."""
        doublings = max(0, int(np.ceil(np.log2(jumps))))
        transition = np.maximum(
            linalg.expm((self._jump.toarray() - np.eye(len(probabilities))) * jumps / 2**doublings), 0
        )
        for _ in range(doublings):
            transition = transition @ transition
            transition /= transition.sum(axis=0)
        return transition @ probabilities

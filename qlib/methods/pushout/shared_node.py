"""The paper's Q_0: the shared node alone, built up one class at a time.

A class never affects a higher one, and sees of the higher ones only how many they are and whether they hold the
server. So the chain of classes 1 to i is the chain of classes 1 to i − 1 with class i added beneath it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qlib.methods.pushout.tree import Branch


class Leaders(NamedTuple):
    """A chain of the higher classes: its rates, and in each state how many are present and whether one is served."""

    rates: sparse.coo_array
    present: np.ndarray
    busy: np.ndarray

    def aggregated(self, probabilities: np.ndarray) -> "Leaders":
        """The aggregate class of section 4: one state for each (number present, server held or not)."""
        possible = probabilities > 0
        labels, lump = np.unique((2 * self.present + self.busy)[possible], return_inverse=True)
        lump_of = np.full(len(possible), -1)
        lump_of[possible] = lump
        origin, target = self.rates.coords
        kept = possible[origin] & possible[target] & (lump_of[origin] != lump_of[target])
        origin, target = origin[kept], target[kept]
        share = probabilities[origin] / np.bincount(lump, probabilities[possible])[lump_of[origin]]
        rates = sparse.coo_array(
            (share * self.rates.data[kept], (lump_of[origin], lump_of[target])), (len(labels),) * 2
        )
        rates.sum_duplicates()
        return Leaders(rates, labels // 2, labels % 2 == 1)


NOBODY = Leaders(sparse.coo_array((1, 1)), np.zeros(1, int), np.zeros(1, bool))


class SharedNode:
    """One class beneath its `leaders`. A state is (the leaders' state, number of the class, blocked or not).

    Attributes:
        number, blocked: The paper's n_i and j_i in each state.
        present: The number of this class and of the higher ones together.
        served: Whether this class holds the server.
        ejection_rate: The rate at which a higher class pushes this one out.
    """

    def __init__(self, leaders: Leaders, branch: Branch, places: int) -> None:
        sizes = 2 * (places - leaders.present + 1)
        first = np.cumsum(sizes) - sizes
        leader, offset = _spread(sizes)
        self.number, self.blocked = offset // 2, offset % 2 == 1
        self.present = leaders.present[leader] + self.number
        self.served = (self.number > 0) & ~self.blocked & ~leaders.busy[leader]
        self._busy = self.served | leaders.busy[leader]

        before, after = leaders.rates.coords
        move, own = _spread(sizes[before])
        ejects = own >= sizes[after[move]]
        moving, leader_rates = first[before[move]] + own, leaders.rates.data[move]
        self.ejection_rate = np.bincount(moving[ejects], leader_rates[ejects], len(offset))
        arriving, freeing, finishing = map(np.flatnonzero, (self.present < places, self.blocked, self.served))
        # Each kind of move as (origins, targets, rate when r = 0, rate when r = 1).
        kinds = [
            (moving, first[after[move]] + own - 2 * ejects, leader_rates, leader_rates),
            (arriving, arriving + 2, branch.arrival_rate, branch.arrival_rate),
            (freeing, freeing - 1, branch.leaf_rate, branch.leaf_rate),
            (finishing, finishing - 2, branch.shared_rate, 0.0),
            (finishing, finishing - 1, 0.0, branch.shared_rate),
        ]
        columns = zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
        self._origin, self._target, self._never_blocked, self._always_blocked = map(np.concatenate, columns)

    def chain(self, blocking_probability: float) -> Leaders:
        """These classes together, when a service of the lowest blocks it with this probability, the paper's r_i."""
        values = (1 - blocking_probability) * self._never_blocked + blocking_probability * self._always_blocked
        rates = sparse.coo_array((values, (self._origin, self._target)), (len(self.number),) * 2)
        return Leaders(rates, self.present, self._busy)


def _spread(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end, each member's group and its place in it."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]

"""Subtraction-free elimination for the stationary distribution.

Grassmann, Taksar and Heyman, Operations Research 33(5), 1985. It only adds, multiplies and divides positive
numbers, so every probability keeps its relative accuracy, however small it is and however stiff the chain.
Fill-in stays within the envelope of the matrix, which is narrow for states numbered breadth first.
"""

import numpy as np

from qlib.compiled import kernel


@kernel
def envelope(starts: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each state k, the lowest state that is linked, in either direction, to k or to a later state."""
    lowest = np.arange(len(starts) - 1)
    for state in range(len(lowest)):
        for move in range(starts[state], starts[state + 1]):
            later = max(state, targets[move])
            lowest[later] = min(lowest[later], state, targets[move])
    for state in range(len(lowest) - 2, -1, -1):
        lowest[state] = min(lowest[state], lowest[state + 1])
    return lowest


@kernel
def eliminate(starts: np.ndarray, targets: np.ndarray, rates: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """The stationary distribution of an irreducible chain given as CSR rates, with its `envelope`."""
    size = len(lowest)
    # Entry (i, j) is matrix[row[i] + j], for j from lowest[i] up to the last state that reaches down to i.
    row, stored, end = np.empty(size, np.int64), 0, 0
    for state in range(size):
        while end < size and lowest[end] <= state:
            end += 1
        row[state] = stored - lowest[state]
        stored += end - lowest[state]
    matrix = np.zeros(stored)
    for state in range(size):
        for move in range(starts[state], starts[state + 1]):
            matrix[row[state] + targets[move]] += rates[move]

    for last in range(size - 1, 0, -1):
        low = lowest[last]
        way_down = matrix[row[last] + low : row[last] + last]
        leaving = way_down.sum()
        for state in range(low, last):
            if matrix[row[state] + last] > 0:
                share = matrix[row[state] + last] / leaving
                matrix[row[state] + last] = share
                own = matrix[row[state] + low : row[state] + last]
                for column in range(last - low):
                    own[column] += share * way_down[column]

    weights, vanished = np.zeros(size), 0
    weights[0] = 1
    for last in range(1, size):
        for state in range(lowest[last], last):
            weights[last] += weights[state] * matrix[row[state] + last]
        if weights[last] > 1e100:  # An overloaded queue's weights grow without bound.
            scale = weights[last]
            for state in range(vanished, last + 1):
                weights[state] /= scale
            while weights[vanished] == 0:
                vanished += 1
    return weights / weights.sum()

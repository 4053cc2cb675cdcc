"""The stationary distribution of a large chain.

Gauss-Seidel sweeps settle what mixes fast. Where they stall, because rates differ by orders of magnitude or
the queues are long, a hierarchy of lumped chains moves probability over long distances (multilevel
aggregation: Horton and Leutenegger, SIGMETRICS 1994). Anderson mixing speeds up both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from qlib.compiled import kernel, step, summing_kernel
from qlib.markov import gth

TOLERANCE = 1e-12
_FLOOR = 1e-250  # Keeps lumped rates defined where probabilities underflow.
_COARSEST = 150
_STIFF = 1e4
_MEMORY = 6
_POLISHING_WORK = 3e7  # Moves swept: about a tenth of a second.
_DAMPING = 0.7  # Undamped sweeps only carry an error round a cycle of states, and the hierarchy then diverges.


@dataclass
class _Level:
    """A chain stored by incoming moves, and how it lumps into the next one."""

    starts: np.ndarray
    sources: np.ndarray
    lump_of: np.ndarray
    lumped_move: np.ndarray


def iterate(incoming: sparse.csc_array) -> tuple[np.ndarray, list[float]]:
    """The stationary distribution of an irreducible chain, and the change in each round."""
    starts, sources, values = incoming.indptr, incoming.indices, incoming.data
    stay = _mean_stay(sources, values, incoming.shape[0])

    probabilities, history = np.ones(len(stay)), list[float]()
    if values.max() < _STIFF * values.min():
        sweeps = partial(_sweep, *_in_couples(starts, sources, values, stay))
        probabilities = _accelerate(sweeps, sweeps(probabilities), history, rounds=200, patience=8)
    for smoothing in (1, 2, 2, 4, 4, 8, 8, 16, 16, 32):
        if history and history[-1] < TOLERANCE:
            break
        # Lumps follow the flows, so they are drawn again as the probabilities improve.
        _relax(starts, sources, values, stay, probabilities, 4 if history else 8, _DAMPING)
        levels = _hierarchy(starts, sources, values, probabilities)
        probabilities = _accelerate(partial(_cycle, levels, smoothing, values), probabilities, history, 150, patience=8)
    return probabilities, history


def polish(incoming: sparse.csc_array, probabilities: np.ndarray) -> bool:
    """Sweep, in place, until the tiniest probabilities have settled too, and say whether they did.

    `iterate` judges by the total change, to which the rare states add nothing.
    """
    starts, sources, values = incoming.indptr, incoming.indices, incoming.data
    stay = _mean_stay(sources, values, len(probabilities))
    for turn in range(int(np.clip(_POLISHING_WORK / len(values), 10, 1000))):
        before = probabilities.copy()
        _relax(starts, sources, values, stay, probabilities, 1, 1.0 if turn % 2 else _DAMPING)
        if (np.abs(probabilities - before) <= 1e-5 * probabilities + 1e50 * _FLOOR).all():
            return True
    return False


def _accelerate(
    improve: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, history: list[float], rounds: int, patience: int
) -> np.ndarray:
    """Anderson mixing over `improve`, which works in place, until it settles or gains under a digit in `patience`."""
    # The changes only choose the mixture, for which single precision is enough.
    images, changes = np.empty((_MEMORY, len(guess))), np.empty((_MEMORY, len(guess)), np.float32)
    products = np.zeros((_MEMORY, _MEMORY))
    for turn in range(rounds):
        newest, kept = turn % _MEMORY, min(turn + 1, _MEMORY)
        images[newest] = guess
        improve(images[newest])
        history.append(_compare(images, changes, guess, newest, kept, products))
        if history[-1] < TOLERANCE or (turn >= patience and not history[-1] < history[-1 - patience] / 10):
            break
        lengths = np.sqrt(products.diagonal()[:kept])
        cosines = products[:kept, :kept] / np.outer(lengths, lengths)
        shares = np.linalg.solve(cosines + 1e-13 * np.eye(kept), 1 / lengths) / lengths
        _mix(images, shares / shares.sum(), newest, guess)
    return images[newest].copy()


def _hierarchy(starts: np.ndarray, sources: np.ndarray, values: np.ndarray, weights: np.ndarray) -> list[_Level]:
    levels = []
    while len(weights) > _COARSEST:
        lump_of = _pair_up(starts, sources, values, weights)
        lumped_starts, lumped_sources, lumped_move = _lump(starts, sources, lump_of)
        levels.append(_Level(starts, sources, lump_of, lumped_move))
        values, weights = _restrict(sources, values, weights, lump_of, lumped_move, len(lumped_sources))
        starts, sources = lumped_starts, lumped_sources
    return [*levels, _Level(starts, sources, np.empty(0), np.empty(0))]


def _cycle(levels: list[_Level], sweeps: int, values: np.ndarray, guess: np.ndarray, depth: int = 0) -> np.ndarray:
    level = levels[depth]
    if depth == len(levels) - 1:
        rates = sparse.csc_array((values, level.sources, level.starts), shape=(len(guess),) * 2).tocsr()
        solved = gth.eliminate(rates.indptr, rates.indices, rates.data, gth.envelope(rates.indptr, rates.indices))
        return np.maximum(solved, _FLOOR, out=guess)
    stay = _mean_stay(level.sources, values, len(guess))
    _relax(level.starts, level.sources, values, stay, guess, sweeps, _DAMPING)
    lumped_values, before = _restrict(
        level.sources, values, guess, level.lump_of, level.lumped_move, len(levels[depth + 1].sources)
    )
    after = _cycle(levels, sweeps, lumped_values, before.copy(), depth + 1)
    if depth % 2 and len(after) > 10 * _COARSEST:  # A second visit every other level keeps the cost linear.
        _cycle(levels, sweeps, lumped_values, after, depth + 1)
    guess *= (after / before)[level.lump_of]
    return _relax(level.starts, level.sources, values, stay, guess, sweeps, _DAMPING)


@kernel
def _mean_stay(sources: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    leaving = np.zeros(size)
    for move in range(len(sources)):
        leaving[np.uint32(sources[move])] += values[move]
    for state in range(size):
        leaving[state] = 1 / max(leaving[state], 1e-300)
    return leaving


@kernel
def _in_couples(
    starts: np.ndarray, sources: np.ndarray, values: np.ndarray, stay: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's incoming moves, two at a time: (target, sources, shares). An odd one's partner has share 0."""
    count = 0
    for state in range(len(stay)):
        count += (starts[state + 1] - starts[state] + 1) // 2
    targets, coupled, shares = np.empty(count, np.uint32), np.empty(2 * count, np.uint32), np.empty(2 * count)
    couple = 0
    for state in range(len(stay)):
        for move in range(starts[state], starts[state + 1], 2):
            partner = min(move + 1, starts[state + 1] - 1)
            targets[couple], coupled[2 * couple], coupled[2 * couple + 1] = state, sources[move], sources[partner]
            shares[2 * couple] = values[move] * stay[state]
            shares[2 * couple + 1] = values[partner] * stay[state] * (partner - move)
            couple += 1
    return targets, coupled, shares


@summing_kernel
def _sweep(targets: np.ndarray, sources: np.ndarray, shares: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Plain Gauss-Seidel in place: seven times in the order of discovery, which most flow follows, and once back.

    One loop over all moves is much quicker than a short loop for each state, whose end the processor cannot guess.
    Taking them `_in_couples` halves the additions that must wait for the one before.
    """
    for sweep in range(8):
        inflow, last = 0.0, np.uint32(0)
        for count in range(len(targets)):
            couple = np.uint64(len(targets) - 1 - count if sweep == 7 else count)
            first, second = couple + couple, couple + couple + np.uint64(1)
            arriving = guess[sources[first]] * shares[first] + guess[sources[second]] * shares[second]
            inflow = inflow * np.float64(targets[couple] == last) + arriving
            last = targets[couple]
            guess[last] = min(inflow, 1e250)
    _normalise(guess)
    return guess


@step
def _normalise(guess: np.ndarray) -> None:
    total = 0.0
    for state in range(len(guess)):
        total += guess[state]
    scale = 1 / total
    for state in range(len(guess)):
        guess[state] = max(guess[state] * scale, _FLOOR)


@kernel
def _relax(
    starts: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
    stay: np.ndarray,
    guess: np.ndarray,
    sweeps: int,
    damping: float,
) -> np.ndarray:
    """Damped Gauss-Seidel in place, forth and back. Unsigned indices spare numba its test for negative ones."""
    size = len(guess)
    for sweep in range(2 * sweeps):
        for count in range(size):
            state = np.uint64(size - 1 - count if sweep % 2 else count)
            inflow = 0.0
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + np.uint64(1)])):
                inflow += guess[np.uint32(sources[move])] * values[move]
            guess[state] = min(damping * stay[state] * inflow + (1 - damping) * guess[state], 1e250)
    _normalise(guess)
    return guess


@summing_kernel
def _compare(
    images: np.ndarray, changes: np.ndarray, guess: np.ndarray, newest: int, kept: int, products: np.ndarray
) -> float:
    """Store the newest change and its products with the earlier ones; return its total size."""
    image, change, total = images[newest], changes[newest], 0.0
    for state in range(len(guess)):
        change[state] = image[state] - guess[state]
        total += abs(image[state] - guess[state])
    for other in range(kept):
        product, earlier = 0.0, changes[other]
        for state in range(len(guess)):
            product += np.float64(change[state]) * earlier[state]
        products[newest, other] = products[other, newest] = product
    return total


@kernel
def _mix(images: np.ndarray, shares: np.ndarray, newest: int, mixed: np.ndarray) -> None:
    for start in range(0, len(mixed), 1024):  # A stretch at a time stays in the processor's cache.
        part = mixed[start : start + 1024]
        part[:] = 0
        for other in range(len(shares)):
            image, share = images[other, start:], shares[other]
            for state in range(len(part)):
                part[state] += share * image[state]
        image = images[newest, start:]
        for state in range(len(part)):  # Extrapolation must not make a probability negative.
            part[state] = max(part[state], 0.01 * image[state])


@kernel
def _pair_up(starts: np.ndarray, sources: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Lump each state with one that sends it much of its flow, so that weak links last to the coarsest level."""
    lump_of, lumps = np.full(len(weights), -1, np.int32), 0
    for state in range(len(weights)):
        if lump_of[state] >= 0:
            continue
        strongest, strongest_flow, free, free_flow = -1, -1.0, -1, -1.0
        for move in range(starts[state], starts[state + 1]):
            source = sources[move]
            flow = weights[source] * values[move]
            if flow > strongest_flow:
                strongest, strongest_flow = source, flow
            if flow > free_flow and lump_of[source] < 0:
                free, free_flow = source, flow
        if free_flow >= 0.25 * strongest_flow:
            lump_of[state] = lump_of[free] = lumps
            lumps += 1
        else:
            lump_of[state] = lump_of[strongest]
    return lump_of


@kernel
def _lump(starts: np.ndarray, sources: np.ndarray, lump_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lumped chain's incoming moves, and which of them each move joins (−1 inside a lump)."""
    lumps = lump_of.max() + 1
    first_member, next_member = np.full(lumps, -1, np.int32), np.empty(len(lump_of), np.int32)
    for state in range(len(lump_of)):
        next_member[state], first_member[lump_of[state]] = first_member[lump_of[state]], state
    lumped_starts, lumped_sources = np.zeros(lumps + 1, starts.dtype), np.empty_like(sources)
    lumped_move, latest, stored = np.full(len(sources), -1, starts.dtype), np.full(lumps, -1, np.int64), 0
    for lump in range(lumps):
        state = first_member[lump]
        while state >= 0:
            for move in range(starts[state], starts[state + 1]):
                source = lump_of[sources[move]]
                if source != lump:
                    if latest[source] < lumped_starts[lump]:
                        latest[source], lumped_sources[stored] = stored, source
                        stored += 1
                    lumped_move[move] = latest[source]
            state = next_member[state]
        lumped_starts[lump + 1] = stored
    return lumped_starts, lumped_sources[:stored].copy(), lumped_move


@kernel
def _restrict(
    sources: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    lump_of: np.ndarray,
    lumped_move: np.ndarray,
    moves: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The lumped chain's rates and probabilities under the present `weights`."""
    lumped_weights, lumped_values, share = np.zeros(lump_of.max() + 1), np.zeros(moves), np.empty(len(weights))
    for state in range(len(weights)):
        lumped_weights[lump_of[state]] += weights[state]
    for state in range(len(weights)):
        share[state] = weights[state] / lumped_weights[lump_of[state]]
    for move in range(len(sources)):
        if lumped_move[move] >= 0:
            lumped_values[lumped_move[move]] += share[sources[move]] * values[move]
    return lumped_values, lumped_weights

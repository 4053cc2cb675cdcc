"""discreteMarkovChain: states found from a transition function, then the power method, its advice for large chains."""

from discreteMarkovChain import markovChain

from benchmarks.peers import CYCLE_RATES

# The numbers of the high and the low class at the io, and their order: bit k is set if the kth is of the low class.
State = tuple[int, int, int]
HIGH_RATE, LOW_RATE, IO_RATE = CYCLE_RATES


class Cycle(markovChain):
    def __init__(self, highs: int, lows: int) -> None:
        super().__init__()
        self.highs, self.lows, self.initialState = highs, lows, (0, 0, 0)

    def transition(self, state: State) -> dict[State, float]:
        high, low, order = state
        rates = {}
        if high < self.highs:
            rates[high + 1, low, order] = HIGH_RATE
        elif low < self.lows:
            rates[high, low + 1, order | 1 << (high + low)] = LOW_RATE
        if order & 1:
            rates[high, low - 1, order >> 1] = IO_RATE
        elif high:
            rates[high - 1, low, order >> 1] = IO_RATE
        return rates


def exact(population: list[int]) -> list[float]:
    chain = Cycle(*population)
    chain.computePi("power")
    return [chain.pi @ [state[rank] for state in chain.mapping.values()] for rank in (0, 1)]

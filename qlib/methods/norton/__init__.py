"""Norton equivalents: a subnetwork alone, fed at state-dependent rates that stand for the rest of the network.

A. Kumar, *Equivalent Queueing Networks and Their Use in Approximate Equilibrium Analysis*, Bell System Technical
Journal 62(10), 1983.
"""

from qlib.methods.norton.approximation import check, norton
from qlib.methods.norton.equivalent import exact_equivalent
from qlib.methods.norton.isolation import Equivalent

__all__ = ["Equivalent", "check", "exact_equivalent", "norton"]

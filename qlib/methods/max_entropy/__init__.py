"""Maximum entropy for open networks with service priorities and partial buffer sharing.

I.-U. Awan and D. D. Kouvatsos, "Approximate Analysis of Arbitrary QNMs with Space and Service Priorities".
Numbers in brackets are the paper's equations.
"""

from qlib.methods.max_entropy.methods import check, max_entropy, max_entropy_balanced

__all__ = ["check", "max_entropy", "max_entropy_balanced"]

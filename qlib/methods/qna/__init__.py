"""Open FCFS networks whose classes differ in their service times: Bellamy's QNA, and waits by class."""

from qlib.methods.qna.analyzer import check, qna

__all__ = ["check", "qna"]

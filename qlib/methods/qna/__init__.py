"""Open FCFS networks whose classes differ in their service times: Bellamy's QNA, and waits by class."""

from qlib.methods.qna.analyzer import check, qna
from qlib.methods.qna.by_class import check_by_class, qna_by_class

__all__ = ["check", "check_by_class", "qna", "qna_by_class"]

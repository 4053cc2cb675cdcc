"""Every paper's example models, by name."""

from collections.abc import Callable

from qlib.errors import ModelError, unknown
from qlib.models import Model
from qlib.papers import max_entropy, norton, pushout, qna, z_iteration

_EXAMPLES: dict[str, Callable[[], Model]] = {
    name: build for paper in (norton, qna, pushout, max_entropy, z_iteration) for name, build in paper.EXAMPLES.items()
}


def examples() -> list[str]:
    """The names that `example` knows."""
    return list(_EXAMPLES)


def example(name: str) -> Model:
    """One of the papers' models, such as `example("qna-table-7")`."""
    if name not in _EXAMPLES:
        raise ModelError(unknown("example", name, _EXAMPLES))
    return _EXAMPLES[name]()

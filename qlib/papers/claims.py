"""What a paper states, each with a verdict that is computed and then held to what the chapter says."""

import json
from dataclasses import asdict, dataclass
from html import escape
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qlib.results import PLAIN_TEXT

Verdict = Literal["reproduced", "misprint", "refuted", "not recoverable"]
VERDICTS: dict[Verdict, str] = {
    "reproduced": "#009E73",
    "misprint": "#E69F00",
    "refuted": "#D55E00",
    "not recoverable": "#888888",
}
_METADATA_KEY = "qlib_claims"


@dataclass(frozen=True)
class Claim:
    """One row of the claims table."""

    where: str
    statement: str
    verdict: Verdict
    evidence: str


class Claims:
    """A chapter's claims table. Adding a claim raises `AssertionError` if its verdict is not the `expect`ed one."""

    def __init__(self) -> None:
        self._claims: dict[tuple[str, str], Claim] = {}

    def numbers(
        self,
        where: str,
        statement: str,
        printed: ArrayLike,
        recomputed: ArrayLike,
        tolerance: ArrayLike,
        *,
        otherwise: Verdict = "refuted",
        expect: Verdict = "reproduced",
        note: str = "",
    ) -> None:
        """Reproduced if every recomputed value is within the absolute `tolerance` of its printed one.

        `tolerance` is one number or one per value. If a value misses, the verdict is `otherwise`.
        """
        if np.shape(printed) != np.shape(recomputed) or not np.size(printed):
            raise ValueError(f"{where}: cannot compare shapes {np.shape(printed)} and {np.shape(recomputed)}")
        gaps = np.abs(np.asarray(printed, float) - np.asarray(recomputed, float))
        within = gaps <= np.asarray(tolerance)
        bound = f"{float(np.asarray(tolerance)):.2g}" if np.ndim(tolerance) == 0 else "their tolerances"
        if gaps.size == 1:
            stated, found = (np.asarray(value, float).item() for value in (printed, recomputed))
            evidence = f"Printed {stated:.6g}, recomputed {round(found, 9):z.5g}; tolerance {np.max(tolerance):.2g}"
        else:
            largest = "below 1e-9" if gaps.max() < 1e-9 else f"{gaps.max():.2g}"
            evidence = f"{within.sum()} of {within.size} within {bound}; largest gap {largest}"
        evidence += f". {note}" if note else ""
        self.statement(where, statement, bool(within.all()), evidence, otherwise=otherwise, expect=expect)

    def statement(
        self,
        where: str,
        statement: str,
        holds: bool,
        evidence: str,
        *,
        otherwise: Verdict = "refuted",
        expect: Verdict = "reproduced",
    ) -> None:
        """Reproduced if `holds`, which the notebook has computed. `evidence` gives the test and its outcome."""
        verdict: Verdict = "reproduced" if holds else otherwise
        if verdict != expect:
            raise AssertionError(f"{where}, {statement}: {verdict}, where the chapter says {expect} ({evidence})")
        self._claims[where, statement] = Claim(where, statement, verdict, evidence)

    def lost(self, where: str, statement: str, reason: str) -> None:
        """Not recoverable: the source no longer holds what a comparison would need."""
        self._claims[where, statement] = Claim(where, statement, "not recoverable", reason)

    def __repr__(self) -> str:
        return "\n".join(f"{c.where}: {c.statement} [{c.verdict}] {c.evidence}" for c in self._claims.values())

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        """The table, with its rows in the output's metadata, from where the first notebook's scoreboard reads them."""

        def row(tag: str, *cells: str) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align: left">{cell}</{tag}>' for cell in cells) + "</tr>"

        def badge(verdict: Verdict) -> str:
            return f'<b style="white-space: nowrap"><span style="color: {VERDICTS[verdict]}">●</span> {verdict}</b>'

        claims = self._claims.values()
        body = "".join(
            row("td", escape(c.where), escape(c.statement), badge(c.verdict), escape(c.evidence)) for c in claims
        )
        head = row("th", "Where", "The paper says", "Verdict", "Evidence")
        html = f'<table class="{PLAIN_TEXT}"><thead>{head}</thead><tbody>{body}</tbody></table>'
        return {"text/html": html}, {_METADATA_KEY: [asdict(claim) for claim in claims]}


def stored_claims(notebook: Path) -> list[Claim]:
    """The claims that a chapter computed when it was last run and saved; none if its outputs were cleared."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    tables = [output.get("metadata", {}).get(_METADATA_KEY) for cell in cells for output in cell.get("outputs", [])]
    return [Claim(**row) for row in next(filter(None, reversed(tables)), [])]

"""Finding the station table and the routing matrices among a spreadsheet's rows, by their headings."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from qlib.errors import ModelError
from qlib.models.sheets import Row, Sheet

# Each column's meaning, and the other headings that it goes by. Case, punctuation and a plural do not count.
HEADINGS = {
    "station": ("node", "queue", "from", "from to", "source"),
    "name": ("node name", "station name"),
    "class": ("job class", "customer class"),
    "arrival rate": ("external arrival", "external arrival rate", "arrival"),
    "arrival scv": (),
    "service rate": (),
    "service mean": ("mean service time", "service time", "mean service"),
    "service scv": (),
    "servers": (),
    "capacity": ("places",),
    "threshold": (),
    "discipline": (),
    "push out": ("pushout",),
    "when blocked": (),
    "population": (),
    "exit": (),
    "note": ("comment", "remark", "description", "total", "sum"),
}


def _plain(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", heading.lower())).removesuffix("s")


_MEANING = {_plain(heading): meaning for meaning, others in HEADINGS.items() for heading in (meaning, *others)}


class Table(NamedTuple):
    """A row of headings and the rows under it."""

    sheet: Sheet
    header: Row
    rows: list[Row]


def meanings_in(row: Row) -> dict[int, str]:
    """The meaning of each cell that is a known heading, by column."""
    return {column: meaning for column in row.cells if (meaning := _MEANING.get(_plain(row.text(column))))}


def _starts_stations(row: Row) -> bool:
    meanings = set(meanings_in(row).values())
    return len(meanings) > 1 and bool(meanings & {"service rate", "service mean", "arrival rate"})


def _starts_matrix(row: Row, label_column: int | None) -> bool:
    """A matrix's corner is blank, or says something like `from`."""
    meanings = meanings_in(row)
    has_corner = meanings.get(min(row.cells)) == "station"
    return has_corner or (label_column is not None and min(row.cells) > label_column and "class" in meanings.values())


def _is_title(row: Row, following: Row | None, first_column: int) -> bool:
    """A lone cell is a title or a note, unless it is a stray number or the top of a matrix of one station."""
    text = row.text(min(row.cells))
    is_data = not re.search(r"[^\d\s.,%]", text) or (following is not None and following.text(first_column) == text)
    return len(row.cells) == 1 and not (is_data and min(row.cells) > first_column)


def find_tables(sheets: Sequence[Sheet]) -> tuple[Table, list[Table]]:
    """The station table and the routing matrices."""
    stations, matrices = [], []
    for sheet in sheets:
        table: Table | None = None
        first_column = min((min(row.cells) for row in sheet.rows if len(row.cells) > 1), default=0)
        for row, following in zip_longest(sheet.rows, sheet.rows[1:]):
            if _is_title(row, following, first_column):
                continue
            by_class = table is not None and "class" in meanings_in(table.header).values()
            blank_corner = min(row.cells) > first_column and not by_class
            if table is not None and row.cells == table.header.cells:
                continue
            if _starts_stations(row):
                stations.append(table := Table(sheet, row, []))
            elif _starts_matrix(row, first_column) or (blank_corner and (table is None or table in stations)):
                matrices.append(table := Table(sheet, row, []))
            elif table is not None:
                table.rows.append(row)
    if len(stations) > 1:
        raise ModelError(f"{stations[1].header.place}: a second station table; keep one")
    if not stations:
        raise ModelError("has no station table: no row has headings such as 'station', 'arrival rate', 'service rate'")
    return stations[0], matrices

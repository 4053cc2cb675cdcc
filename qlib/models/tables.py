"""A network from a station table and a routing matrix, as in Tables 8 and 9 of Bellamy's thesis."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qlib.errors import ModelError, unknown
from qlib.models.sheets import Row, Sheet

# Each column's meaning, and the other headings that it goes by. Case, punctuation and a plural do not count.
_HEADINGS = {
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
    "note": ("comment", "description", "total", "sum"),
}
_YES_NO = {"yes": True, "y": True, "true": True, "1": True, "no": False, "n": False, "false": False, "0": False}
_ONLY_CLASS = "customer"


def _plain(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", heading.lower())).removesuffix("s")


_MEANING = {_plain(heading): meaning for meaning, others in _HEADINGS.items() for heading in (meaning, *others)}


class _Table(NamedTuple):
    sheet: Sheet
    header: Row
    rows: list[Row]


class _Names:
    """Finds a station or class by its label, in any letter case that leaves no doubt."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._exact: dict[str, str] = {}
        self._folded: dict[str, set[str]] = {}

    def add(self, label: str, name: str, place: str) -> None:
        if self._exact.setdefault(label, name) != name:
            raise ModelError(f"{place}: {label!r} stands for both {self._exact[label]!r} and {name!r}")
        self._folded.setdefault(label.casefold(), set()).add(name)

    def get(self, label: str) -> str | None:
        matches = self._folded.get(label.casefold(), ())
        return self._exact.get(label) or (min(matches) if len(matches) == 1 else None)

    def find(self, label: str, place: str) -> str:
        if (name := self.get(label)) is None:
            raise ModelError(f"{place}: {unknown(self._kind, label, self._exact)}")
        return name

    def all(self) -> list[str]:
        return list(dict.fromkeys(self._exact.values()))


def _meanings(row: Row) -> dict[int, str]:
    return {column: meaning for column in row.cells if (meaning := _MEANING.get(_plain(row.text(column))))}


def _starts_stations(row: Row) -> bool:
    meanings = set(_meanings(row).values())
    return len(meanings) > 1 and bool(meanings & {"service rate", "service mean", "arrival rate"})


def _starts_matrix(row: Row, label_column: int | None) -> bool:
    """A matrix's corner is blank, or says something like `from`."""
    meanings = _meanings(row)
    has_corner = meanings.get(min(row.cells)) == "station"
    return has_corner or (label_column is not None and min(row.cells) > label_column and "class" in meanings.values())


def _find_tables(sheets: Sequence[Sheet]) -> tuple[_Table, list[_Table]]:
    """The station table and the routing matrices. A row of one cell is a title or a note."""
    stations, matrices = [], []
    for sheet in sheets:
        table: _Table | None = None
        wide = [row for row in sheet.rows if len(row.cells) > 1]
        first_column = min((min(row.cells) for row in wide), default=0)
        for row in wide:
            by_class = table is not None and "class" in _meanings(table.header).values()
            blank_corner = min(row.cells) > first_column and not by_class
            if table is not None and row.cells == table.header.cells:
                continue
            if _starts_stations(row):
                stations.append(table := _Table(sheet, row, []))
            elif _starts_matrix(row, first_column) or (blank_corner and (table is None or table in stations)):
                matrices.append(table := _Table(sheet, row, []))
            elif table is not None:
                table.rows.append(row)
    if len(stations) > 1:
        raise ModelError(f"{stations[1].header.place}: a second station table; keep one")
    if not stations:
        raise ModelError("has no station table: no row has headings such as 'station', 'arrival rate', 'service rate'")
    return stations[0], matrices


class _Reader:
    """Collects a model's description, a row at a time."""

    def __init__(self, table: _Table) -> None:
        self.stations, self.classes = _Names("station"), _Names("class")
        self.fields: dict[str, dict[str, Any]] = {}
        self.population: dict[str, float] = {}
        self.routes: list[dict[str, Any]] = []
        self._seen: set[tuple[str, str, str | None]] = set()
        columns = {meaning: column for column, meaning in reversed(_meanings(table.header).items())}
        if not {"station", "name"} & set(columns) or not {"service rate", "service mean"} & set(columns):
            self._columns(table)
            raise ModelError(
                f"{table.header.place}: the columns 'station' and 'service rate' or 'service mean' are needed"
            )
        for row in table.rows:
            label, name = row.text(columns.get("station")), row.text(columns.get("name"))
            for alias in filter(None, (name, label)):
                self.stations.add(alias, name or self.stations.get(label) or label, row.place)
            if job_class := row.text(columns.get("class")):
                self.classes.add(job_class, self.classes.get(job_class) or job_class, row.place)

    def _columns(self, table: _Table) -> tuple[dict[str, int], dict[int, str]]:
        """The columns by meaning, and the destination of each routing column."""
        header, columns, targets = table.header, dict[str, int](), dict[int, str]()
        for column, meaning in ((column, _MEANING.get(_plain(header.text(column)))) for column in header.cells):
            heading = header.text(column)
            station = self.stations.get(heading) or self.stations.get(re.sub(r"(?i)^to[ _]", "", heading))
            if station and (meaning is None or meaning in columns or meaning in ("exit", "note", "name") or targets):
                if station in targets.values():
                    raise ModelError(f"{header.place}: the column {heading!r} comes twice")
                targets[column] = station
            elif meaning is None:
                raise ModelError(f"{header.place}: {unknown('column', heading, [*_HEADINGS, *self.stations.all()])}")
            elif columns.setdefault(meaning, column) != column and meaning != "note":
                raise ModelError(f"{header.place}: the column {meaning!r} comes twice")
        return columns, targets

    def _rows(self, table: _Table, columns: dict[str, int], kind: str) -> Iterator[tuple[Row, str, str | None]]:
        """Each row with its station and class. Under a merged or blank station cell, the one above holds."""
        station, label_column = None, columns.get("station", columns.get("name", min(table.header.cells) - 1))
        for row in table.rows:
            if stray := set(row.cells) - set(table.header.cells) - {label_column}:
                raise ModelError(f"{row.place}: {row.text(min(stray))!r} stands under no heading")
            label, class_label = row.text(label_column) or row.text(columns.get("name")), row.text(columns.get("class"))
            if label or station is None or not class_label:
                station = self.stations.find(label, row.place)
            job_class = self.classes.find(class_label, row.place) if class_label else None
            if (kind, station, job_class) in self._seen:
                raise ModelError(f"{row.place}: station {station!r} already has this row")
            self._seen.add((kind, station, job_class))
            yield row, station, job_class

    def read_stations(self, table: _Table) -> bool:
        """Read the station table, and say whether it holds routing columns."""
        columns, targets = self._columns(table)
        for row, station, job_class in self._rows(table, columns, "stations"):
            given = {meaning: column for meaning, column in columns.items() if column in row.cells}
            words: dict[str, str] = {
                name: row.text(given.pop(name)).lower()
                for name in ("discipline", "when blocked", "push out")
                if name in given
            }
            skipped = ("station", "name", "class", "note", "exit")
            numbers = {
                name: table.sheet.number(row, column, name) for name, column in given.items() if name not in skipped
            }
            self._add_station_row(row.place, station, job_class, numbers, words)
            self._add_routes(table, row, station, job_class, targets, columns.get("exit"))
        return bool(targets)

    def read_matrix(self, table: _Table) -> None:
        """Read a routing matrix."""
        columns, targets = self._columns(table)
        if missing := [name for name in self.stations.all() if name not in set(targets.values())]:
            raise ModelError(f"{table.header.place}: the routing matrix has no column for station {missing[0]!r}")
        for row, station, job_class in self._rows(table, columns, "routes"):
            self._add_routes(table, row, station, job_class, targets, columns.get("exit"))

    def _add_routes(
        self, table: _Table, row: Row, source: str, job_class: str | None, targets: dict[int, str], exit: int | None
    ) -> None:
        chances = {targets[at]: table.sheet.number(row, at, targets[at]) for at in row.cells if at in targets}
        for target, chance in chances.items():
            if not 0 <= chance <= 1:
                raise ModelError(f"{row.place}: the probability of going to {target!r} is {chance:g}, not from 0 to 1")
            if chance:
                self.routes.append({"source": source, "target": target, "probability": chance, "job_class": job_class})
        if (
            exit in row.cells
            and abs((total := table.sheet.number(row, exit, "exit") + sum(chances.values())) - 1) > 1e-6
        ):
            raise ModelError(f"{row.place}: the routes and the exit add up to {total:g}, and must add up to 1")

    def _add_station_row(
        self, place: str, station: str, job_class: str | None, numbers: dict[str, float], words: dict[str, str]
    ) -> None:
        fields = self.fields.setdefault(station, {"service": {}, "arrivals": {}, "thresholds": {}})
        if "push out" in words and words["push out"] not in _YES_NO:
            raise ModelError(f"{place}: push out is 'yes' or 'no', not {words['push out']!r}")
        shared: dict[str, Any] = {name: numbers[name] for name in ("servers", "capacity") if name in numbers}
        shared |= {name: _YES_NO[word] if name == "push out" else word for name, word in words.items()}
        for name, value in shared.items():
            if fields.setdefault(name.replace(" ", "_"), value) != value:
                raise ModelError(f"{place}: station {station!r} is given two different values of {name!r}")
        if law := {name.split()[1]: value for name, value in numbers.items() if name.startswith("service")}:
            fields["service"][job_class] = law
        if not any(numbers.get(name) for name in ("arrival rate", "threshold", "population")):
            return
        if job_class is None and len(self.classes.all()) > 1:
            raise ModelError(f"{place}: an arrival rate, threshold or population needs a class in this row")
        owner = job_class or (self.classes.all() or [_ONLY_CLASS])[0]
        if rate := numbers.get("arrival rate"):
            fields["arrivals"][owner] = {"rate": rate, "scv": numbers.get("arrival scv", 1)}
        if threshold := numbers.get("threshold"):
            fields["thresholds"][owner] = threshold
        if size := numbers.get("population"):
            self.population[owner] = self.population.get(owner, 0) + size

    def description(self) -> dict[str, Any]:
        """What has been read, in the file format."""
        classes = self.classes.all() or [_ONLY_CLASS]
        for station, fields in self.fields.items():
            if not (laws := fields["service"]):
                raise ModelError(f"station {station!r} has no service rate or service mean")
            if None in laws:
                fields["service"] = (
                    laws[None] if len(laws) == 1 else {name: laws.get(name, laws[None]) for name in classes}
                )
        return {"classes": classes, "stations": self.fields, "routes": self.routes, "population": self.population}


def describe_network(sheets: Sequence[Sheet]) -> dict[str, Any]:
    """The network that these sheets hold, in the file format."""
    stations, matrices = _find_tables(sheets)
    reader = _Reader(stations)
    routed = reader.read_stations(stations)
    for matrix in matrices:
        reader.read_matrix(matrix)
    if not (routed or matrices) and len(reader.fields) > 1:
        raise ModelError(
            "has no routing matrix: add one with the stations down its side and along its top, and 'from' in its "
            "corner. If it is in another file, give that as routing"
        )
    return reader.description()

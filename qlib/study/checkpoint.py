"""A sweep's finished points on disk: one line of JSON that identifies the sweep, then one for each point."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from qlib.errors import QlibError

FORMAT = 1
Rows = list[dict[str, Any]]


def fingerprint(value: Any) -> str:
    """A digest of plain data. A function counts by its code and the values that it reads."""
    return hashlib.sha256(json.dumps(_plain(value, 0)).encode()).hexdigest()[:32]


def _plain(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > 20:  # A function can hold itself.
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): _plain(entry, depth + 1) for key, entry in value.items()}
    return _plain(_parts(value), depth + 1) if not isinstance(value, list) else [_plain(v, depth + 1) for v in value]


def _parts(value: Any) -> Any:
    for method in ("tolist", "to_dict"):
        if hasattr(value, method) and not isinstance(value, type):
            return getattr(value, method)()
    if isinstance(value, FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, captured, _globals_of(value, value.__code__)]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Iterable) and hasattr(value, "__len__"):
        return list(value)
    # A default repr holds an address, which differs in every process.
    return getattr(value, "__dict__", type(value).__name__) if " at 0x" in repr(value) else repr(value)


def _globals_of(function: FunctionType, code: CodeType) -> list[Any]:
    """The data that a function reads from its module, and the functions of that module which it calls."""
    used = [function.__globals__.get(name) for name in code.co_names]
    own = [
        entry
        for entry in used
        if not isinstance(entry, ModuleType | type)
        and entry is not function
        and (not callable(entry) or getattr(entry, "__module__", function.__module__) == function.__module__)
    ]
    return own + [_globals_of(function, inner) for inner in code.co_consts if isinstance(inner, CodeType)]


class Checkpoint:
    """The file of one sweep. `points` maps each finished point's number to its model's fingerprint and its rows."""

    def __init__(self, path: str | os.PathLike[str], identity: str) -> None:
        self._path = Path(path)
        self.points: dict[int, tuple[str, Rows]] = {}
        self._header = _line({"format": FORMAT, "kind": "sweep", "sweep": identity})
        content = self._path.read_bytes() if self._path.exists() else b""
        # A kill can tear the last line, or the header itself; the next write goes over it.
        self._intact = content.rfind(b"\n") + 1
        if not self._header.startswith(content):
            self._read(content[: self._intact].splitlines() or [content], identity)

    def different(self, detail: str) -> QlibError:
        """The refusal of another sweep's file."""
        return QlibError(
            f"{self._path} is the checkpoint of a different sweep ({detail}): name another file, or delete it"
        )

    def _read(self, lines: list[bytes], identity: str) -> None:
        try:
            header = json.loads(lines[0])
            version, kind, sweep = header["format"], header["kind"], header.get("sweep")
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != "sweep":
            raise QlibError(f"{self._path} is not a sweep's checkpoint: name another file")
        if version != FORMAT:
            raise QlibError(f"{self._path} has format {version}, from a newer qlib: upgrade queueing-workbook")
        if sweep != identity:
            raise self.different("its grid, method or options differ")
        for number, line in enumerate(lines[1:], start=2):
            try:
                point = json.loads(line)
                self.points[int(point["point"])] = point["model"], list(point["rows"])
            except (ValueError, KeyError, TypeError):
                raise QlibError(f"{self._path}: line {number} is damaged; delete it to redo that point") from None

    def start(self) -> None:
        """Make the file ready for more points."""
        with self._path.open("ab") as file:
            file.truncate(self._intact)
        if not self._intact:
            self._append(self._header)

    def add(self, number: int, model: str, rows: Rows) -> None:
        """Record a finished point, safely on disk before returning."""
        self._append(_line({"point": number, "model": model, "rows": rows}))

    def _append(self, line: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"

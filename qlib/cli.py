"""The `qlib` command."""

import argparse
import ast
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from qlib.errors import QlibError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _value(text: str) -> Any:
    """A number, list or boolean where the text spells one; otherwise the text. Nothing is run."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def _reproduce(arguments: argparse.Namespace) -> None:
    from qlib import workbook

    parameters = {name: _value(text) for name, text in arguments.parameter}
    if parameters and arguments.in_place:
        raise QlibError("--in-place stores a notebook's own outputs, so it takes no parameters")
    notebooks = workbook.find_notebooks(arguments.notebooks)
    for path, own in zip(notebooks, workbook.share_out(parameters, notebooks), strict=True):
        output = path if arguments.in_place else arguments.output / path.name
        if not arguments.in_place and output.resolve() == path.resolve():
            raise QlibError(f"the output would replace {path}: choose another --output, or pass --in-place")
        print(f"{path.name} -> {output}", flush=True)
        workbook.execute(path, output, arguments.figures / path.stem, own)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qlib", description="Queueing networks three ways: approximate, exact and simulated.")
    parser.add_argument("--version", action="version", version=f"qlib {version('queueing-workbook')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    reproduce = commands.add_parser("reproduce", help="execute notebooks and rewrite their figures")
    reproduce.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="a path or a chapter; default: all")
    reproduce.add_argument(
        "-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter"
    )
    reproduce.add_argument("--output", type=Path, default=Path("executed"), help="folder for the executed notebooks")
    reproduce.add_argument("--figures", type=Path, default=Path("figures"), help="folder for the figures")
    reproduce.add_argument("--in-place", action="store_true", help="store the outputs in the notebooks themselves")
    reproduce.set_defaults(run=_reproduce)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input is one line on standard error."""
    arguments = _parser().parse_args(words)
    try:
        arguments.run(arguments)
    except (QlibError, OSError) as error:
        print(f"qlib: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0

"""The ``mamlib`` command. Each subcommand is one function, with another that declares it."""

import argparse
import io
import re
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mamlib.experiments.errors import ExperimentError

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Being told to end gets the same orderly clean-up as Ctrl-C.
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments.run(arguments)
    except (ExperimentError, OSError) as error:
        print(f"mamlib: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mamlib: interrupted; earlier results are kept.", file=sys.stderr)
        return _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mamlib", description="Matrix-analytic methods for structured Markov chains."
    )
    parser.add_argument("--version", action="version", version=f"mamlib {version('mamlib')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _declare_reproduce(commands)
    return parser


def _declare_reproduce(commands: Any) -> None:
    summary = "regenerate the papers' tables and figures, and compare them with the printed ones"
    parser = commands.add_parser("reproduce", help=summary, description=summary)
    # Otherwise argparse takes a value such as -1e-3 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("names", nargs="*", metavar="NAME", help="a paper notebook (default: all)")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write to DIR/NAME/ (default: figures)"
    )
    parser.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("name", "value"),
        help="change a parameter; such a run gets its own folder and is not judged",
    )
    parser.add_argument(
        "--list", action="store_true", help="show the notebooks and their parameters, and run none"
    )
    parser.set_defaults(run=_reproduce)


def _reproduce(arguments: argparse.Namespace) -> None:
    from mamlib.experiments import notebooks
    from mamlib.experiments.reproduce import reproduce

    if not arguments.list:
        reproduce(arguments.names, arguments.out, dict(arguments.parameter))
        return
    for notebook in notebooks.papers().values():
        print(f"{notebook.name}: {notebook.title}")
        for name, value in notebook.defaults.items():
            print(f"    {name} = {value!r}")

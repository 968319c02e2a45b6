"""The ``octlayers`` command. Bad input, or too little memory, prints one line and exits with 2."""

from __future__ import annotations

import argparse
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

import octlayers
from octlayers.cli import comparing, describe, exporting, measuring, models, scans, study
from octlayers.cli.terminal import forgiving_output
from octlayers.core.checks import possible_spacing
from octlayers.core.errors import OUT_OF_MEMORY, InputError, is_out_of_memory


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Each sets ``run``, which returns the exit status or None."""
    parser = _Parser(
        prog="octlayers", description="Retinal layers in OCT scans. For research, not diagnosis."
    )
    parser.add_argument("--version", action="version", version=octlayers.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (scans, exporting, measuring, describe, comparing, models, study):
        module.add_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    with forgiving_output():
        try:
            options = build_parser().parse_args(arguments)
            possible_spacing(getattr(options, "spacing", None))
            return int(options.run(options) or 0)
        except InputError as error:
            print("octlayers:", " ".join(str(error).splitlines()), file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("octlayers: stopped.", file=sys.stderr)
            return 130
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            print("octlayers:", OUT_OF_MEMORY, file=sys.stderr)
            return 2


def run() -> NoReturn:
    """Be the program. It spares itself the search for garbage among the libraries that it loads."""
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    sys.exit(status)

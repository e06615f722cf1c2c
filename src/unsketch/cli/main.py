"""The `unsketch` command. Each command's module has `add_arguments(parser)` and `run(arguments)`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from ..schemas.errors import UnsketchError

COMMANDS = {
    "serve": "run the HTTP service",
    "worker": "work on the jobs of a shared queue",
    "demo": "sketch real data, send it to a server and compare the answers",
    "describe": "show what a descriptor costs, or compare the schemes for your sizes",
    "encode": "measure signals with a descriptor's matrix",
    "reconstruct": "turn a file of sketches into spikes",
    "jobs": "submit and follow batch jobs",
    "patterns": "export rows of a descriptor's matrix",
    "analyze": "estimate how well a matrix will work",
    "doctor": "check and time each back end",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="unsketch", description="Turn compressed measurements back into spikes."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # only the chosen command pays for its imports
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments) or 0)
    except UnsketchError as error:
        print(f"unsketch: {error}", file=sys.stderr)
        return 1

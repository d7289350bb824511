"""The `starris` command."""

import argparse
import atexit
import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # read when grpc is imported; we report its errors
    words = sys.argv[1:] if arguments is None else arguments
    if arguments is None:
        atexit.register(gc.freeze)  # spares Python a last search for garbage, through all of Numba
    import starris
    from starris_service.cli import commands
    from starris_service.cli.errors import explain

    parser = argparse.ArgumentParser(
        prog="starris",
        description="Works out how to set a STAR-RIS (a reconfigurable surface that reflects and transmits) "
        "and its radios.",
        epilog="Begin with `starris demo`. `starris COMMAND --help` explains each command.",
    )
    parser.add_argument("--version", action="version", version=f"starris {starris.__version__}")
    parsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    for name in [word for word in words[:1] if word in names] or names:  # a command loads no other
        module = importlib.import_module(f"{commands.__name__}.{name}")
        summary = str(module.__doc__).partition("\n")[0]
        command = parsers.add_parser(name, help=summary, description=summary)
        module.configure(command)
        command.set_defaults(run=module.run)
    parsed = parser.parse_args(words)
    try:
        return parsed.run(parsed)
    except (starris.StarrisError, OSError) as error:
        print(f"starris: {explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nstarris: interrupted", file=sys.stderr)
        return 130

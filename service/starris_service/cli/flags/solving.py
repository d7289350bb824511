"""The flags that say what to solve, how, and where."""

import argparse
import os
from pathlib import Path

import starris
from starris.emulator import Scenario, load_scenario
from starris.model.options import Effort, Method
from starris_service.cli.errors import read_file
from starris_service.cli.flags.values import add_choice, add_file, add_with_default, as_count, as_seed


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    add_choice(
        parser,
        "--method",
        Method,
        default=Method.FAST,
        help=f"the solver; alternating is the paper's algorithm (default: {Method.FAST})",
    )
    add_effort_argument(parser)
    add_seed_argument(parser)


def add_effort_argument(parser: argparse.ArgumentParser) -> None:
    add_choice(parser, "--effort", Effort, default=Effort.DEFAULT, help="how long the solver searches")


def add_goal_arguments(parser: "argparse._ActionsContainer", objective: str, slots: str) -> None:
    """The help names `objective` and `slots` as the defaults."""
    add_choice(parser, "--objective", starris.Objective, help=f"what to maximise (default: {objective})")
    text = f"the most time slots that ES or MS may use (default: {slots})"
    parser.add_argument("--max-slots", type=as_count, metavar="N", help=text)


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    add_with_default(parser, "--seed", as_seed, 0, "N", "seeds all random choices")


def add_scenario_argument(parser: "argparse._ActionsContainer") -> None:
    add_file(parser, "--scenario", "a TOML file that describes your own layout")


def read_scenario(path: Path | None, default: Scenario) -> Scenario:
    return read_file(load_scenario, path) if path else default


def add_server_arguments(parser: argparse.ArgumentParser, without: str) -> None:
    group = parser.add_argument_group("server", "The bearer token may also come from STARRIS_TOKEN.")
    group.add_argument(
        "--server", metavar="ADDRESS", help=f"HOST:PORT, or several with commas (default: {without})"
    )
    group.add_argument("--tls", action="store_true", help="use TLS; the other --tls flags imply it")
    group.add_argument(
        "--tls-ca",
        metavar="FILE",
        help="the authority that signed the server's certificate (default: the public ones)",
    )
    group.add_argument("--tls-cert", metavar="FILE", help="this client's certificate, for mutual TLS")
    group.add_argument("--tls-key", metavar="FILE", help="the private key of that certificate")
    group.add_argument("--tls-server-name", metavar="NAME", help="the name on the server's certificate")
    group.add_argument("--token-file", metavar="FILE", help="a file of tokens, of which the first is sent")


def connect(arguments: argparse.Namespace) -> "starris.Client":
    """A client of the server that `add_server_arguments` describes."""
    from starris_service.server.security import read_tokens  # gRPC would slow a solve in this process

    given = {name: getattr(arguments, f"tls_{name}") for name in ("ca", "cert", "key", "server_name")}
    token = read_tokens(arguments.token_file)[0] if arguments.token_file else os.environ.get("STARRIS_TOKEN")
    tls = starris.Tls(**given) if arguments.tls or any(given.values()) else None
    return starris.Client(arguments.server, tls=tls, token=token.strip() if token else None)

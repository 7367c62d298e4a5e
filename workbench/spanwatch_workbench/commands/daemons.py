"""`spanwatch edge` and `spanwatch gateway` run the two daemons."""

import sys
from pathlib import Path

import click

from spanwatch_workbench.commands import options
from spanwatch_workbench.stopping import stop_on_signals
from spanwatch_workbench.supervision import Supervision


@click.command()
@click.argument("file", metavar="EDGE.toml", type=options.FILE)
def edge(file: Path) -> None:
    """Run a node.

    It stops on SIGTERM, or by itself once finite sources are used up and the gateway has acknowledged everything.
    """
    should_stop = stop_on_signals()
    from spanwatch_edge.node import run_node
    from spanwatch_edge.setup import load_setup

    run_node(load_setup(file), Supervision(should_stop).goes_on)


@click.command()
@click.argument("file", metavar="GATEWAY.toml", type=options.FILE)
def gateway(file: Path) -> None:
    """Run the gateway. It stops on SIGTERM."""
    should_stop = stop_on_signals()
    from spanwatch_gateway.daemon import run_gateway
    from spanwatch_gateway.settings import load_gateway

    report_command = [sys.executable, "-P", "-m", "spanwatch_workbench.report", str(file.absolute())]
    run_gateway(load_gateway(file), Supervision(should_stop).goes_on, report_command)

"""`spanwatch join`, `revoke`, `start`, `doctor` and `test-alarm` look after a box that is set up."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spanwatch.errors import InputError
from spanwatch_workbench.commands import options
from spanwatch_workbench.commands.setup import ADDRESS, carry_out, dry_run_option, root_option, say_dashboard
from spanwatch_workbench.stopping import stop_on_signals

if TYPE_CHECKING:
    from spanwatch.settings.addresses import Address

_COLOURS = {"ok": "green", "warning": "yellow", "FAULT": "red"}


@click.command()
@click.argument("line", nargs=-1, required=True)
@click.option("--site", "site_file", type=options.FILE, metavar="SITE.toml", help="The site's file, which is copied.")
@root_option
@dry_run_option
def join(line: tuple[str, ...], site_file: Path | None, root: Path, dry_run: bool) -> None:
    """On the gateway, let in the node that printed LINE. The gateway needs no restart."""
    from spanwatch_workbench.box import layout, membership, services
    from spanwatch_workbench.box.lines import parse_node_line
    from spanwatch_workbench.box.node import add_gateways_site
    from spanwatch_workbench.box.plan import Plan

    node = parse_node_line("".join(line))
    plan = Plan(layout.box_at(root))
    copy = add_gateways_site(plan, node.site, site_file) if site_file else None
    membership.admit(plan, node, copy)
    plan.save_ledger()
    if copy:
        services.start_units(plan, {})  # a node of this box may share the file
    carry_out(plan, dry_run)


@click.command()
@click.argument("node")
@root_option
@dry_run_option
def revoke(node: str, root: Path, dry_run: bool) -> None:
    """On the gateway, shut a node out and stop missing it. Its results stay, and the gateway needs no restart."""
    from spanwatch_workbench.box import layout, membership
    from spanwatch_workbench.box.plan import Plan

    plan = Plan(layout.box_at(root))
    membership.revoke(plan, node)
    plan.save_ledger()
    carry_out(plan, dry_run)


@click.command()
@click.option(
    "--root", required=True, type=click.Path(file_okay=False, path_type=Path), metavar="DIR", help="As given to setup."
)
def start(root: Path) -> None:
    """Run all that was set up in a folder, without systemd, until Ctrl-C or SIGTERM."""
    should_stop = stop_on_signals()
    from spanwatch_workbench.box import layout
    from spanwatch_workbench.box.running import run_box

    box = layout.box_at(root)
    if box.is_managed:
        raise InputError("systemd runs this machine's own services; `spanwatch setup` starts them")
    if box.gateway_file.exists():
        say_dashboard(box.gateway_file)
    run_box(box, should_stop, click.echo)


@click.command()
@root_option
def doctor(root: Path) -> None:
    """Check a box, and say what is wrong and how to fix it. The status is 1 if there is a fault.

    It checks the clock, settings, keys, disk, services, link, instruments, backup and monitoring, and disturbs none.
    """
    from spanwatch_workbench.box import layout
    from spanwatch_workbench.box.doctor.examination import examine

    findings = []
    for finding in examine(layout.box_at(root)):
        if finding in findings:  # the gateway and a node on its box may both see it
            continue
        findings.append(finding)
        level = click.style(f"{finding.level:8}", fg=_COLOURS[finding.level])
        click.echo(f"{level}{finding.subject:12}{finding.text}")
        if finding.fix:
            click.echo(f"{'':20}{finding.fix}")
    levels = [finding.level for finding in findings]
    click.echo(f"Faults: {levels.count('FAULT')}. Warnings: {levels.count('warning')}.")
    if "FAULT" in levels:
        raise SystemExit(1)


@click.command("test-alarm")
@click.option(
    "--timeout", type=options.Number(0.1, 170), default=60.0, metavar="S", help="How long each stage may take."
)
@click.option("--prometheus", type=ADDRESS, help="Your own Prometheus. [default: setup's]")
@click.option("--alertmanager", type=ADDRESS, help="Your own Alertmanager. [default: setup's]")
@root_option
def test_alarm(timeout: float, prometheus: "Address | None", alertmanager: "Address | None", root: Path) -> None:
    """Send a test alarm through the gateway, Prometheus and Alertmanager. The status is 1 if it gets stuck."""
    from spanwatch.settings.addresses import parse_address
    from spanwatch_gateway.settings import load_gateway
    from spanwatch_workbench.box import layout
    from spanwatch_workbench.box.alarm_path import StuckError, follow_test_alarm
    from spanwatch_workbench.box.ledger import read_ledger

    box = layout.box_at(root)
    gateway = load_gateway(box.gateway_file)
    monitoring = read_ledger(box).monitoring
    if monitoring and monitoring.is_wanted:
        prometheus = prometheus or parse_address(monitoring.prometheus)
        alertmanager = alertmanager or parse_address(monitoring.alertmanager)
    if not prometheus or not alertmanager:
        raise InputError("setup has put no monitoring on this box; name yours with --prometheus and --alertmanager")
    try:
        for number, stage in enumerate(follow_test_alarm(gateway, prometheus, alertmanager, timeout), 1):
            click.echo(f"{number}. {stage}")
    except StuckError as error:
        raise click.ClickException(f"the alarm got no further: {error}. Run `{box.command('doctor')}`.") from None

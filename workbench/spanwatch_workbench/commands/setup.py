"""`spanwatch setup` lays out a box as a gateway or a node."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwatch.errors import InputError
from spanwatch_workbench.commands import options
from spanwatch_workbench.commands.simulate import simulate

if TYPE_CHECKING:
    from spanwatch.settings.addresses import Address
    from spanwatch_workbench.box.plan import Plan

_TRIAL_DURATION = 600.0  # s of traffic, after which the trial's node starts again
_TRIAL_RATE = 200.0  # Hz


class HostAndPort(click.ParamType["Address"]):
    """This is an address. If the port is optional and left out, it is 0."""

    name = "host:port"

    def __init__(self, is_port_optional: bool = False) -> None:
        self._is_port_optional = is_port_optional

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> "Address":
        from spanwatch.settings.addresses import Address, parse_address

        try:
            if self._is_port_optional and (":" not in value or value.endswith("]")):
                return Address(parse_address(f"{value}:1").host, 0)
            return parse_address(value)
        except ValueError:
            self.fail(f"{value!r} is no address; write the host and the port, as in 127.0.0.1:7450", param, ctx)


ADDRESS = HostAndPort()
root_option = click.option(
    "--root",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path("/"),
    metavar="DIR",
    help="The box is this folder, and the machine's users and services are left alone.",
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Show what would be done, and do nothing.")
_common = options.together(
    root_option,
    dry_run_option,
    click.option("--yes", "-y", is_flag=True, help="Do not ask. Without a terminal it never does."),
)
_simulate = click.option("--simulate", "is_trial", is_flag=True, help="Add the node `trial`, with simulated traffic.")
_metrics = click.option("--metrics", type=ADDRESS, help="Where the node serves its metrics. [default: 127.0.0.1:9451]")


@click.group()
def setup() -> None:
    """Lay out a box: user, folders, keys, settings, units, backup and monitoring.

    It shows its steps first, is safe to run again, and keeps all that you have changed.
    """


@setup.command()
@click.option(
    "--address",
    type=HostAndPort(True),
    metavar="HOST[:PORT]",
    help="Let in nodes of other boxes, which reach this one by that name.",
)
@click.option("--email", "emails", multiple=True, metavar="ADDRESS", help="Send alerts there. May be repeated.")
@click.option("--webhook", "webhooks", multiple=True, metavar="URL", help="Post alerts there. May be repeated.")
@click.option("--smtp", type=ADDRESS, help="The mail server. [default: 127.0.0.1:25]")
@click.option("--smtp-user", metavar="NAME", help="The name to log in with there.")
@click.option("--smtp-password-file", type=options.FILE, help="A file with that password, which is copied.")
@click.option("--sender", metavar="ADDRESS", help="Whom mail is from. [default: whom it is to]")
@_simulate
@click.option(
    "--monitoring/--no-monitoring",
    "is_wanted",
    default=None,
    help="Run a Prometheus and an Alertmanager. [default: yes]",
)
@click.option("--listen", type=ADDRESS, help="For nodes. [default: 127.0.0.1:7450]")
@click.option("--publish", type=ADDRESS, help="For subscribers. [default: 127.0.0.1:7451]")
@click.option("--http", type=ADDRESS, help="For the dashboard. [default: 127.0.0.1:7452]")
@click.option("--prometheus", type=ADDRESS, help="Where Prometheus listens. [default: 127.0.0.1:7453]")
@click.option("--alertmanager", type=ADDRESS, help="Where Alertmanager listens. [default: 127.0.0.1:7454]")
@_metrics
@_common
def gateway(root: Path, dry_run: bool, yes: bool, is_trial: bool, **flags: Any) -> None:
    """Set up the gateway, with a daily backup and alerts. A flag that is left out stays as it was last given."""
    from spanwatch.settings.loading import read_text
    from spanwatch_workbench.box.gateway import GatewayWishes, add_gateway, gateway_line
    from spanwatch_workbench.box.layout import TRIAL
    from spanwatch_workbench.box.membership import gateway_settings
    from spanwatch_workbench.box.node import NodeWishes
    from spanwatch_workbench.box.trial import add_trial

    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    if "metrics" in given and not is_trial:
        raise InputError("--metrics is for a node, and goes with --simulate")
    monitoring: dict[str, Any] = {
        name: str(given[name])
        for name in ("prometheus", "alertmanager", "smtp", "smtp_user", "sender")
        if name in given
    }
    if "is_wanted" in given:
        monitoring["is_wanted"] = given["is_wanted"]
    if "emails" in given or "webhooks" in given:
        monitoring |= {"emails": list(flags["emails"]), "webhooks": list(flags["webhooks"])}
    password_file = given.get("smtp_password_file")
    wishes = GatewayWishes(
        addresses={name: given[name] for name in ("listen", "publish", "http") if name in given},
        public_address=given.get("address"),
        monitoring=monitoring,
        smtp_password=read_text(password_file).strip("\n") or None if password_file else None,
    )
    plan = _new_plan(root, dry_run)
    units = add_gateway(plan, wishes)
    if is_trial:
        units |= add_trial(plan, NodeWishes(TRIAL, metrics=given.get("metrics")), _simulate_traffic)
    settings = gateway_settings(plan)
    line = gateway_line(plan, settings)
    if line:
        where = "On another box"
        if settings.listen.is_loopback:
            where = "Until you run this with --address HOST, only nodes of this machine can join. In another --root"
        plan.notes.append(
            f"{where}, set up a node with:\n  spanwatch setup node NAME --site SITE.toml --sources FILE --join {line}"
        )
    if _finish(plan, units, dry_run, yes):
        say_dashboard(plan.box.gateway_file)
        click.echo(f"Then check it with `{plan.box.command('doctor')}` and `{plan.box.command('test-alarm')}`.")


@setup.command()
@click.argument("name", required=False)
@click.option("--site", "site_file", type=options.FILE, metavar="SITE.toml", help="The site's file, which is copied.")
@click.option("--sources", "sources_file", type=options.FILE, help="A TOML file whose [[sources]] are copied.")
@click.option("--join", metavar="LINE", help="What `setup gateway` printed. A gateway on this box needs none.")
@_simulate
@_metrics
@_common
def node(
    name: str | None,
    site_file: Path | None,
    sources_file: Path | None,
    join: str | None,
    is_trial: bool,
    metrics: "Address | None",
    root: Path,
    dry_run: bool,
    yes: bool,
) -> None:
    """Set up a node. It starts once it has a site, sources and a gateway, which may be given in several runs.

    NAME defaults to that of the box's one node, or else to the box's own name.
    """
    from spanwatch_workbench.box.layout import TRIAL
    from spanwatch_workbench.box.lines import parse_gateway_line
    from spanwatch_workbench.box.node import NodeWishes, add_node, node_name, note_other_keys, read_site, read_sources
    from spanwatch_workbench.box.trial import add_trial

    if is_trial and (site_file or sources_file or name not in (None, TRIAL)):
        raise InputError(
            f"--simulate sets up the node {TRIAL!r} with a site of its own; leave out NAME, --site and --sources"
        )
    line = parse_gateway_line(join) if join is not None else None
    plan = _new_plan(root, dry_run)
    if is_trial:
        units = add_trial(plan, NodeWishes(TRIAL, gateway=line, metrics=metrics), _simulate_traffic)
    else:
        wishes = NodeWishes(
            name=node_name(plan.box, name),
            site_text=read_site(site_file) if site_file else None,
            sources=read_sources(sources_file) if sources_file else None,
            gateway=line,
            metrics=metrics,
        )
        units = add_node(plan, wishes)
        if sources_file:
            note_other_keys(plan, sources_file, wishes.name)
    if _finish(plan, units, dry_run, yes) and units:
        click.echo(f"Then check it with `{plan.box.command('doctor')}`.")


@setup.command("end-trial")
@_common
def end_trial(root: Path, dry_run: bool, yes: bool) -> None:
    """Stop the node that --simulate added, and remove its files."""
    from spanwatch_workbench.box import trial

    plan = _new_plan(root, dry_run)
    trial.end_trial(plan)
    _finish(plan, {}, dry_run, yes)


def _new_plan(root: Path, dry_run: bool) -> "Plan":
    from spanwatch_workbench.box import layout, services
    from spanwatch_workbench.box.plan import Plan

    box = layout.box_at(root)
    if not dry_run:
        services.check_can_manage(box)
    return Plan(box)


def _simulate_traffic(site_file: Path, record: Path) -> None:
    context = click.get_current_context()
    context.invoke(simulate, site_file=site_file, output=record, duration=_TRIAL_DURATION, rate=_TRIAL_RATE)


def _finish(plan: "Plan", units: dict[str, list[Path]], dry_run: bool, yes: bool) -> bool:
    """End the plan by starting the units, and carry it out. Tell whether that was done."""
    from spanwatch_workbench.box import services
    from spanwatch_workbench.box.moving import still_elsewhere

    elsewhere = still_elsewhere(plan) if units else None
    if elsewhere:
        plan.notes.append(elsewhere)
    plan.save_ledger()
    services.start_units(plan, units)
    if units and not plan.box.is_managed:
        plan.notes.append(
            f"Start the box, or start it anew if its settings have changed:\n  {plan.box.command('start')}"
        )
    return carry_out(plan, dry_run, asks=not yes and sys.stdin.isatty())


def carry_out(plan: "Plan", dry_run: bool, asks: bool = False) -> bool:
    """Show the steps, take them, and show the notes. Tell whether it was more than a dry run."""
    click.echo("The steps:" if plan.steps else "There is nothing to change.")
    for step in plan.steps:
        click.echo(f"  {step.text}")
    if dry_run:
        # The lines to join by are left out, as they may hold keys that were made only for this plan.
        for note in plan.notes:
            if "\n  spanwatch " not in note:
                click.echo(note)
        click.echo("This was a dry run, and nothing was changed.")
        return False
    if plan.steps and asks:
        click.confirm("Go ahead?", default=True, abort=True)
    plan.carry_out()
    for note in plan.notes:
        click.echo(f"\n{note}")
    return True


def say_dashboard(gateway_file: Path) -> None:
    """Say where the dashboard is. The token is shown only on a terminal, so that it gets into no log."""
    from spanwatch.settings.loading import load
    from spanwatch_gateway.settings import GatewaySettings, GatewaySetup
    from spanwatch_workbench.box.asking import local

    settings = load(GatewaySettings, gateway_file)
    url = f"http://{local(settings.http)}/"
    if settings.token and sys.stdout.isatty():
        url += f"?token={GatewaySetup(gateway_file, settings, {}).token()}"
    elif settings.token:
        url += f"?token=TOKEN, with the second word of {settings.token}"
    click.echo(f"\nThe dashboard: {url}")

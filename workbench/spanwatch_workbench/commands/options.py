"""Several commands share these arguments and options."""

import math
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from spanwatch.errors import InputError


class Number(click.FloatRange):
    """This range of floats also refuses `nan`."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


class Zone(click.ParamType[tzinfo]):
    """This is a time zone, by its IANA name or its offset from UTC."""

    name = "zone"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tzinfo:
        from spanwatch.records.zone_option import parse_zone

        try:
            return parse_zone(str(value))
        except InputError as error:
            self.fail(str(error), param, ctx)


Decorator = Callable[[Callable[..., None]], Callable[..., None]]
FILE = click.Path(dir_okay=False, path_type=Path)

site = click.argument("site_file", metavar="SITE.toml", type=FILE)
records = click.argument("record_files", metavar="RECORD...", type=click.Path(path_type=Path), nargs=-1, required=True)
output = click.option("-o", "--output", required=True, type=FILE, help="The file to write.")
events = click.option("--events", "events_file", type=FILE, help="Also write the events to this CSV file.")
plot = click.option("--plot", "plot_file", type=FILE, metavar="P.png", help="Also draw the results in this picture.")
exceedances = click.option("--exceedances", "exceedances_file", type=FILE, help="Likewise the exceedances of limits.")
node = click.option("--node", "node_file", type=FILE, metavar="EDGE.toml", help="Use this node's channels alone.")
rate = click.option("--rate", type=Number(1e-4, 1e7), metavar="HZ", help="The rate of a record that has no times.")
dates = click.option("--dates", type=click.Choice(["dmy", "mdy"]), help="The order in dates such as 01/02/2030.")
zone = click.option("--zone", type=Zone(), help="Of local times, as in Europe/Oslo or -05:00. [default: UTC]")
units = click.option(
    "--units", type=click.Choice(["metric", "us"]), default="metric", help="With us: inches, kips, kip ft and °F."
)


def together(*decorators: Decorator) -> Decorator:
    """Combine decorators into one, as if they were written above a command in this order."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


stored_period = together(
    click.argument("file", metavar="GATEWAY.toml", type=FILE),
    click.option("--site", required=True, metavar="NAME", help="The site's name."),
    click.option("--start", metavar="TIME", help="From this time on: 2030-01-31T12:00:00Z, or seconds since 1970."),
    click.option("--end", metavar="TIME", help="Up to this time."),
)


def refuse_overwriting(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Raise `InputError` if an output is also an input or another output. None is a file that is not given.

    A folder among the inputs stands for the records in it.
    """
    taken = {path.resolve() for path in inputs if path}
    for folder in filter(Path.is_dir, filter(None, inputs)):
        from spanwatch.records.many_files import folder_files

        members = {path.resolve() for path in folder_files(folder)}
        for path in filter(None, outputs):
            if path.resolve() in members:
                raise InputError(f"{path}: is read as part of {folder}, and would be overwritten; write elsewhere")
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: is given twice, and would be overwritten; choose another name")
        taken.add(path.resolve())


def progress(step: str) -> None:
    """Say on standard error which step is beginning."""
    click.echo(f"{step} ...", err=True)

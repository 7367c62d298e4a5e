"""The `spanwatch` command gathers the subcommands, and turns their errors into exit statuses."""

import os
from typing import Any

import click

from spanwatch.errors import InputError
from spanwatch_workbench import logs
from spanwatch_workbench.commands import (
    backup,
    box,
    check,
    daemons,
    demo,
    emulate,
    estimate,
    export,
    identify,
    keygen,
    records,
    report,
    setup,
    simulate,
    tune,
    watch,
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:  # no fault of the input, so the status is 1, and systemd tries again
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="spanwatch")
def main() -> None:
    """Live bridge deflection from accelerometers and strain gauges, with no fixed reference point."""
    # The matrices are small: more threads only cost memory, and make the last digits depend on the machine's load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logs.start()


for command in (
    backup.backup,
    box.doctor,
    box.join,
    box.revoke,
    box.start,
    box.test_alarm,
    check.check,
    daemons.edge,
    daemons.gateway,
    demo.demo,
    estimate.estimate,
    emulate.emulate,
    export.export,
    identify.identify,
    keygen.keygen,
    records.convert,
    records.inspect,
    records.record,
    report.report,
    setup.setup,
    simulate.simulate,
    tune.tune,
    watch.watch,
):
    main.add_command(command)

"""`spanwatch backup` copies the gateway's store."""

from pathlib import Path

import click

from spanwatch.errors import InputError
from spanwatch_workbench.commands import options


@click.command()
@click.argument("file", metavar="GATEWAY.toml", type=options.FILE)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The file to write; with --keep, the folder."
)
@click.option("--keep", type=click.IntRange(1), metavar="N", help="Write a dated copy, and keep the newest N of those.")
def backup(file: Path, output: Path, keep: int | None) -> None:
    """Copy the gateway's store as it is at one moment. The gateway may be running."""
    from spanwatch_gateway.store.opening import back_up
    from spanwatch_workbench.box.backups import add_copy, store_of

    store = store_of(file)
    if keep:
        output = add_copy(store, output, keep)
    elif output.is_dir():
        raise InputError(f"{output}: is a folder; name a file, or add --keep N for dated copies in it")
    else:
        options.refuse_overwriting([file, store], [output])
        back_up(store, output)
    click.echo(f"{output}: {output.stat().st_size / 1e6:.1f} MB", err=True)

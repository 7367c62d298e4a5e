"""`spanwatch keygen` makes a key pair or an HTTP token."""

import os
from pathlib import Path

import click

from spanwatch.errors import InputError

_PRIVATE_MODE = 0o600
_PUBLIC_MODE = 0o644


@click.command()
@click.argument("name", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--token", is_flag=True, help="Make NAME.token, for the gateway's HTTP side, instead.")
def keygen(name: Path, token: bool) -> None:
    """Make a key pair: NAME.key, which stays on its machine, and NAME.pub, which goes to the other side."""
    import zmq

    from spanwatch.settings.keys import PUBLIC, SECRET, TOKEN, key_file_text
    from spanwatch_workbench.box.keys import new_token

    public, secret = (key.decode() for key in zmq.curve_keypair())
    if token:
        files = {Path(f"{name}.token"): (TOKEN, new_token(), _PRIVATE_MODE)}
    else:
        files = {
            Path(f"{name}.key"): (SECRET, secret, _PRIVATE_MODE),
            Path(f"{name}.pub"): (PUBLIC, public, _PUBLIC_MODE),
        }
    taken = [path for path in files if path.exists()]
    if taken:
        raise InputError(f"{taken[0]}: exists, and is never overwritten; choose another name")
    for path, (kind, value, mode) in files.items():
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(key_file_text(kind, value))
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        click.echo(f"{path}: {value if kind == PUBLIC else 'keep it private'}")

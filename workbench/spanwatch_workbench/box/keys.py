"""Plan a box's keys and tokens. One that exists is never replaced."""

import secrets
from pathlib import Path

import zmq

from spanwatch.errors import InputError
from spanwatch.settings.keys import PUBLIC, SECRET, TOKEN, key_file_text, read_private
from spanwatch_workbench.box import layout
from spanwatch_workbench.box.plan import Plan

_TOKEN_BYTES = 24


def new_token() -> str:
    return secrets.token_urlsafe(_TOKEN_BYTES)


def public_key_of(secret_file: Path) -> str:
    """Work out the public key that goes with the secret key in a file."""
    return _public(read_private(secret_file, SECRET), secret_file)


def add_key_pair(plan: Plan, secret_file: Path) -> str:
    """Make a key pair, unless its secret file is there, and give the public key."""
    public_file = secret_file.with_suffix(".pub")
    if plan.read(secret_file) is None and plan.read(public_file) is not None:
        raise InputError(f"{secret_file}: is missing; restore it, or remove {public_file.name} to have a new pair made")
    secret = _add_private(plan, secret_file, SECRET, zmq.curve_keypair()[1].decode())
    public = _public(secret, secret_file)
    plan.create(public_file, key_file_text(PUBLIC, public))
    return public


def add_token(plan: Plan, path: Path) -> str:
    """Make a token, unless its file is there, and give it."""
    return _add_private(plan, path, TOKEN, new_token())


def _add_private(plan: Plan, path: Path, kind: str, new_value: str) -> str:
    if path.exists():
        return read_private(path, kind)
    plan.create(path, key_file_text(kind, new_value), layout.PRIVATE)
    return plan.written[path].split()[1]


def _public(secret: str, path: Path) -> str:
    try:
        return zmq.curve_public(secret.encode()).decode()
    except zmq.ZMQError:
        raise InputError(f"{path}: is damaged; restore it from a backup") from None

"""Key and token files. A CURVE key is 40 characters of Z85, as every ZeroMQ binding takes it."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from spanwatch.errors import InputError
from spanwatch.settings.loading import read_text

SECRET = "spanwatch-secret-key-1"
PUBLIC = "spanwatch-public-key-1"
TOKEN = "spanwatch-token-1"
_SHORTEST_TOKEN = 16  # characters; a shorter one is too easy to guess
_Z85 = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def key_file_text(kind: str, value: str) -> str:
    """Give the text of the file for a key or token. `kind` is `SECRET`, `PUBLIC` or `TOKEN`."""
    return f"{kind} {value}\n"


def _is_valid(kind: str, value: str) -> bool:
    if kind == TOKEN:
        return len(value) >= _SHORTEST_TOKEN
    return _Z85.fullmatch(value) is not None


def _read(path: Path, kind: str) -> str:
    words = read_text(path).split()
    if len(words) != 2 or words[0] != kind or not _is_valid(kind, words[1]):
        wanted = {SECRET: "secret key, NAME.key", PUBLIC: "public key, NAME.pub", TOKEN: "token, NAME.token"}[kind]
        raise InputError(f"{path}: is not a {wanted}, as `spanwatch keygen` writes it")
    return words[1]


def read_private(path: Path, kind: str) -> str:
    """Read a secret key or a token, and refuse a file that others may read.

    Under systemd, a credential of the same name is taken instead.
    """
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder:
        credential = Path(folder) / path.name
        if credential.exists():
            return _read(credential, kind)
    value = _read(path, kind)
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path}: others may read it; run chmod 600 on it")
    return value


def read_public(path: Path) -> str:
    return _read(path, PUBLIC)


def names_a_file(given: str) -> bool:
    """Tell whether a setting that takes a public key has the path of its file, and not the key itself."""
    return given.endswith(".pub") or not _Z85.fullmatch(given)


def _public_key(given: Any, info: ValidationInfo) -> Any:
    """Give a key as it is, or read it from the file that is named in its place."""
    if isinstance(given, str) and names_a_file(given):
        return read_public((info.context or Path()) / given)
    return given


PublicKey = Annotated[str, BeforeValidator(_public_key)]  # the key itself, or the path of its file

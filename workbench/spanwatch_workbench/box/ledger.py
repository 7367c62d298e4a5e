"""The ledger is what setup remembers between runs: what it wrote, and what it was told."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from spanwatch.errors import InputError
from spanwatch.settings.loading import read_text
from spanwatch_workbench.box.layout import Box


class Monitoring(BaseModel):
    """These are the addresses of the box's Prometheus and Alertmanager, and whom they notify."""

    is_wanted: bool = True
    prometheus: str = "127.0.0.1:7453"
    alertmanager: str = "127.0.0.1:7454"
    emails: list[str] = []
    webhooks: list[str] = []
    smtp: str = "127.0.0.1:25"
    smtp_user: str | None = None
    sender: str | None = None


class Ledger(BaseModel):
    """Files are named by their path under the box's root."""

    digests: dict[str, str] = {}  # of each file, as setup last wrote it
    values: dict[str, dict[str, Any]] = {}  # of each settings file's keys, as setup last set them
    host: str | None = None  # by which nodes reach the gateway
    port: int = 0  # at which they reach it, if that is not the one that it listens on
    admitted: list[str] = []  # public keys that the gateway has listed; once out, only `join` lets one in again
    monitoring: Monitoring | None = None


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def ledger_file(box: Box) -> Path:
    return box.settings / "setup.json"


def read_ledger(box: Box) -> Ledger:
    """Read the box's ledger, or give an empty one if setup has not run there."""
    path = ledger_file(box)
    try:
        return Ledger.model_validate_json(read_text(path)) if path.exists() else Ledger()
    except ValidationError:
        raise InputError(f"{path}: is damaged; remove it, and setup will take every file for yours") from None

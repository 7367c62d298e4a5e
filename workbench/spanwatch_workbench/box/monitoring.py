"""Plan the box's own Prometheus and Alertmanager, from the files of configs/monitoring."""

import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address, parse_address
from spanwatch_workbench.box import services
from spanwatch_workbench.box.asking import local
from spanwatch_workbench.box.layout import FOR_GROUP, MONITOR_USER, shipped
from spanwatch_workbench.box.ledger import Monitoring
from spanwatch_workbench.box.plan import Plan

# Alertmanager takes an address for a template, so braces are left out.
_EMAIL = re.compile(r"[\w+'=&#$%*/?^~!-]+(\.[\w+'=&#$%*/?^~!-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
_URL_CHARACTERS = re.compile(r"([\w.~:/?#\[\]@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})+", re.ASCII)  # as in RFC 3986
_AUTHORIZATION = (
    "    # If the gateway has a token:\n    # authorization:\n"
    "    #   credentials_file: /etc/prometheus/spanwatch.bearer\n"
)


def add_monitoring(
    plan: Plan, wanted: Monitoring, http: Address, token: str | None, password: str | None
) -> dict[str, list[Path]]:
    """Add the files and units. Give the units that can be started, each with the files that it reads as it starts.

    `token` is the gateway's read-only one, and `password` is a new one for the mail server.
    """
    box = plan.box
    password_file = box.monitoring / "smtp.password"
    _check(wanted)
    if (password and not wanted.smtp_user) or (wanted.smtp_user and not password and not password_file.exists()):
        raise InputError("--smtp-user and --smtp-password-file go together")
    services.add_user(plan, MONITOR_USER, box.monitoring)
    bearer = box.monitoring / "viewer.bearer"
    scraping = box.monitoring / "prometheus.yml"
    rules = box.monitoring / "alerts.yml"
    routing = box.monitoring / "alertmanager.yml"
    if token:
        plan.provide(bearer, f"{token}\n", FOR_GROUP, MONITOR_USER)
    if password:
        plan.provide(password_file, password, FOR_GROUP, MONITOR_USER)
    plan.provide(scraping, _scraping_text(wanted, http, bearer if token else None))
    plan.provide(rules, shipped("configs/monitoring/alerts.yml").read_text())
    plan.provide(routing, _routing_text(wanted, password_file), FOR_GROUP, MONITOR_USER)
    if not wanted.emails and not wanted.webhooks and plan.is_ours(routing):
        plan.notes.append("Nobody is notified of alerts yet. Run this again with --email ADDRESS or --webhook URL.")

    usual = Monitoring()
    units = {}
    for unit, package, usual_address, address, files in (
        (services.ALERTMANAGER, "prometheus-alertmanager", usual.alertmanager, wanted.alertmanager, [routing]),
        (services.PROMETHEUS, "prometheus", usual.prometheus, wanted.prometheus, [scraping, rules]),
    ):
        program = services.find_program(unit)
        replaced = {f"--web.listen-address={usual_address}": [f"--web.listen-address={address}"]}
        if program:
            replaced[f"/usr/bin/{package}"] = [program]
            units[unit] = [box.units / unit, *files]
        else:
            plan.notes.append(f"No alert goes out until you `apt-get install {package}` and run this again.")
        services.add_unit(plan, unit, replaced)
    return units


def _check(wanted: Monitoring) -> None:
    for address in filter(None, [*wanted.emails, wanted.sender]):
        if not _EMAIL.fullmatch(address):
            raise InputError(f"{address!r} is no e-mail address; write one, as in oncall@example.org")
    for url in wanted.webhooks:
        if not _is_web_address(url):
            raise InputError(f"--webhook: {url!r} is no web address; write it as in https://example.org/hook")
    for name, address in (("prometheus", wanted.prometheus), ("alertmanager", wanted.alertmanager)):
        if not parse_address(address).is_loopback:
            raise InputError(f"--{name}: {address} is open to the network, with no password; keep it on 127.0.0.1")
    if wanted.smtp_user and not wanted.smtp_user.isprintable():
        raise InputError(f"--smtp-user: {wanted.smtp_user!r} has a character that cannot be printed")


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and bool(_URL_CHARACTERS.fullmatch(url))


def _yaml(value: object) -> str:
    """Write a value as JSON, which is YAML in which text is always quoted."""
    return json.dumps(value, ensure_ascii=False)


def _scraping_text(wanted: Monitoring, http: Address, bearer: Path | None) -> str:
    text = shipped("configs/monitoring/prometheus.yml").read_text()
    targets = {"127.0.0.1:7452": str(local(http)), "127.0.0.1:9093": wanted.alertmanager}
    text = re.sub(r'"(127\.0\.0\.1:\d+)"', lambda found: _yaml(targets[found[1]]), text)
    if not bearer:
        return text
    return text.replace(_AUTHORIZATION, f"    authorization:\n      credentials_file: {_yaml(str(bearer))}\n")


def _routing_text(wanted: Monitoring, password_file: Path) -> str:
    """Give the shipped routes, with the same addresses under each receiver."""
    lines = []
    if wanted.emails:
        lines.append("    email_configs:")
        lines += [f"      - {_yaml(_mail(wanted, address, password_file))}" for address in wanted.emails]
    if wanted.webhooks:
        lines.append("    webhook_configs:")
        lines += [f"      - {_yaml({'url': url})}" for url in wanted.webhooks]
    text = shipped("configs/monitoring/alertmanager.yml").read_text()
    return re.sub(r"^  - name: .*", lambda found: "\n".join([found[0], *lines]), text, flags=re.MULTILINE)


def _mail(wanted: Monitoring, address: str, password_file: Path) -> dict[str, Any]:
    mail = {
        "to": address,
        "from": wanted.sender or address,
        "smarthost": wanted.smtp,
        "require_tls": not parse_address(wanted.smtp).is_loopback,
    }
    if wanted.smtp_user:
        mail |= {"auth_username": wanted.smtp_user, "auth_password_file": str(password_file)}
    return mail

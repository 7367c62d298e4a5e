"""Check that an alert would get out: Prometheus reads the gateway and has the rules, and Alertmanager has addresses."""

from collections.abc import Iterator

from spanwatch.settings.addresses import Address, parse_address
from spanwatch_workbench.box import services
from spanwatch_workbench.box.alarm_path import integrations_of
from spanwatch_workbench.box.asking import ask_json
from spanwatch_workbench.box.doctor.findings import Finding, check_unit, not_answering
from spanwatch_workbench.box.layout import Box
from spanwatch_workbench.box.ledger import Monitoring


def check_monitoring(box: Box, monitoring: Monitoring | None) -> Iterator[Finding]:
    if not monitoring or not monitoring.is_wanted:
        fix = f"Unless your own Prometheus watches the gateway, run `{box.command('setup gateway --monitoring')}`."
        yield Finding("warning", "monitoring", "setup has put none on this box", fix)
        return
    for unit, address, check in (
        (services.PROMETHEUS, monitoring.prometheus, _check_prometheus),
        (services.ALERTMANAGER, monitoring.alertmanager, _check_alertmanager),
    ):
        if not services.find_program(unit):
            fix = f"Run `apt-get install prometheus prometheus-alertmanager`, and `{box.command('setup gateway')}`."
            yield Finding("FAULT", "monitoring", f"the program of {unit} is not installed", fix)
            continue
        yield from check_unit(box, unit)
        try:
            yield check(box, parse_address(address))
        except OSError as error:
            yield not_answering(box, unit, error)


def _check_prometheus(box: Box, address: Address) -> Finding:
    fix = f"Correct {box.monitoring / 'prometheus.yml'}, or remove it and run `{box.command('setup gateway')}`."
    targets = ask_json(address, "/api/v1/targets")["data"]["activeTargets"]
    gateways = [target for target in targets if target["labels"].get("job") == "spanwatch"]
    for target in gateways:
        if target["health"] == "down":
            text = f"Prometheus cannot read the gateway: {target['lastError']}"
            return Finding("FAULT", "monitoring", text, f"If the gateway runs: {fix}")
    if not any(group["rules"] for group in ask_json(address, "/api/v1/rules")["data"]["groups"]):
        return Finding("FAULT", "monitoring", "Prometheus has no rules", fix)
    has_alertmanager = ask_json(address, "/api/v1/alertmanagers")["data"]["activeAlertmanagers"]
    if not has_alertmanager or not any(target["health"] == "up" for target in gateways):
        text = "Prometheus has not yet read the gateway, or found no Alertmanager"
        return Finding("warning", "monitoring", text, f"If that lasts a minute: {fix}")
    return Finding("ok", "monitoring", "Prometheus reads the gateway, and has its rules")


def _check_alertmanager(box: Box, address: Address) -> Finding:
    idle = [name for name, count in integrations_of(address).items() if not count]
    if idle:
        fix = f"Run `{box.command('setup gateway')}` with --email or --webhook."
        return Finding("warning", "monitoring", f"alerts for {' and '.join(idle)} go to no one", fix)
    return Finding("ok", "monitoring", f"Alertmanager has whom to notify; try it with `{box.command('test-alarm')}`")

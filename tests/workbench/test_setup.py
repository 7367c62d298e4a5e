"""`spanwatch setup`, `join`, `revoke` and dated backups, on boxes in a folder. Nothing is started."""

import os
import re
import shutil
import stat
import time
import tomllib
from itertools import count
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from spanwatch.errors import InputError
from spanwatch_edge.setup import load_setup
from spanwatch_gateway.settings import load_gateway
from spanwatch_workbench.box import alarm_path, layout, monitoring, services
from spanwatch_workbench.box.doctor import examination
from spanwatch_workbench.box.keys import public_key_of
from spanwatch_workbench.box.lines import parse_gateway_line, parse_node_line
from spanwatch_workbench.box.plan import Plan
from spanwatch_workbench.box.running import run_box
from spanwatch_workbench.box.tables import with_list
from spanwatch_workbench.commands import setup as setup_commands
from support.boxes import DATAQ, IN_VOLTS, line_in, node_flags, port_flags, tree
from support.sites import ROOT, command

SITE = 'Main St "north"'
# It notes each call, and keeps what has been made, enabled and started as files beside itself. With a file
# "fail VERB" there, that verb fails. As there is no user to give a folder to, it opens the folder to all.
STAND_IN = """#!/bin/sh
cd "${0%/*}"
for last; do :; done
test -e "fail $1" && exit 1
case "${0##*/} $1" in
    "chown spanwatch:spanwatch") chmod o+rwx "$last" ;;
    "id "*) exec test -e "user $last" ;;
    "systemctl is-enabled") exec test -e "enable $last" ;;
    "systemctl is-active") exec test -e "start $last" ;;
    "useradd "*) : > "user $last" ;;
    "systemctl disable") rm "enable $last" "start $last" ;;
    "systemctl "*) : > "$1 $last" ;;
esac
echo "${0##*/} $*" >> calls
"""


@pytest.fixture
def box(tmp_path):
    return layout.box_at(tmp_path / "the box")


@pytest.fixture(autouse=True)
def calls(tmp_path_factory, monkeypatch):
    """Puts stand-ins before the machine's own programs. Gives a function that lists the changes made through them."""
    folder = tmp_path_factory.mktemp("bin")
    for name in ("id", "useradd", "chown", "systemctl", "prometheus", "prometheus-alertmanager"):
        (folder / name).write_text(STAND_IN)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setattr(setup_commands, "_TRIAL_DURATION", 5.0)
    (folder / "calls").touch()

    def since_last_time():
        lines = (folder / "calls").read_text().splitlines()
        (folder / "calls").write_text("")
        return lines

    return since_last_time


@pytest.fixture
def managed(monkeypatch):
    """Has a box in a folder taken for the machine itself."""
    monkeypatch.setattr(layout, "box_at", lambda root: layout.Box(root, is_managed=True))


def on(box, *words, status=0):
    return command(*words, "--root", box.root, status=status)


def test_a_gateway_is_laid_out_whole_and_a_second_run_changes_nothing(box, calls):
    output = on(box, "setup", "gateway")
    gateway = load_gateway(box.gateway_file)
    assert gateway.state == box.state / "gateway"
    assert "Nobody is notified" in output
    assert gateway.token() not in output
    assert gateway.secret_key() not in output
    bearer = yaml.safe_load((box.monitoring / "prometheus.yml").read_text())["scrape_configs"][0]["authorization"]
    assert Path(bearer["credentials_file"]).read_text().split() == gateway.settings.read_token.read_text().split()[1:]
    assert gateway.token() not in Path(bearer["credentials_file"]).read_text()
    assert services.command_of(box, services.GATEWAY) == [*services.program(), "gateway", str(box.gateway_file)]
    assert services.command_of(box, services.BACKUP)[-1] == str(box.backups)
    before = tree(box.root)
    again = on(box, "setup", "gateway")
    assert "nothing to change" in again
    assert line_in(again) == line_in(output)
    assert tree(box.root) == before
    assert calls() == []


def test_modes_do_not_depend_on_the_callers_mask(box):
    mask = os.umask(0o077)
    try:
        on(box, "setup", "gateway", "--simulate")
    finally:
        os.umask(mask)
    closed = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tree(box.root) if not path.stat().st_mode & 4}
    private = dict.fromkeys(["gateway.key", "gateway.token", "viewer.token", "trial.key", "setup.json"], 0o600)
    assert closed == private | {"viewer.bearer": 0o640, "alertmanager.yml": 0o640, "spanwatch": 0o750}


def test_a_dry_run_shows_the_steps_and_no_line_whose_key_will_never_exist(box, managed, calls):
    output = on(box, "setup", "gateway", "--simulate", "--dry-run")
    assert all(word in output for word in ("useradd", "gateway.key", "trial.csv", "systemctl start"))
    assert "spanwatch-gateway-1" not in output
    assert not box.root.exists()
    assert calls() == []


def test_on_a_terminal_it_asks_first(box):
    plan = Plan(box)
    plan.create(box.gateway_file, "")
    with CliRunner().isolation("n\n"), pytest.raises(setup_commands.click.Abort):
        setup_commands.carry_out(plan, dry_run=False, asks=True)
    assert not box.root.exists()


def test_a_file_that_changes_while_the_plan_is_shown_is_left(box):
    on(box, "setup", "gateway")
    plan = Plan(box)
    plan.set_keys(box.gateway_file, {"http": "127.0.0.1:1"})
    box.gateway_file.write_text("# mine")
    with pytest.raises(InputError, match="changed meanwhile"):
        plan.carry_out()
    assert box.gateway_file.read_text() == "# mine"


def test_a_later_release_refreshes_only_what_nobody_has_changed(box, tmp_path, monkeypatch):
    on(box, "setup", "gateway", "--http", "127.0.0.1:8001", "--webhook", "http://127.0.0.1:1/hook")
    mine = box.monitoring / "prometheus.yml"
    mine.write_text("# mine\n")
    box.gateway_file.write_text(box.gateway_file.read_text().replace("8001", "8002"))
    release = shutil.copytree(ROOT / "configs" / "monitoring", tmp_path / "release/configs/monitoring")
    for path in release.glob("*.yml"):
        path.write_text(f"# newer\n{path.read_text()}")
    monkeypatch.setattr(monitoring, "shipped", lambda name: tmp_path / "release" / name)

    output = on(box, "setup", "gateway", "--http", "127.0.0.1:8001")
    assert "`http` is kept" in output
    assert load_gateway(box.gateway_file).settings.http.port == 8002
    assert mine.read_text() == "# mine\n"
    assert "127.0.0.1:8002" in (box.monitoring / "prometheus.yml.new").read_text()
    routing = (box.monitoring / "alertmanager.yml").read_text()
    assert routing.startswith("# newer")
    assert "127.0.0.1:1/hook" in routing


def test_an_installation_by_hand_is_taken_over_with_its_keys_and_comments(box):
    box.keys.mkdir(parents=True)
    box.units.mkdir(parents=True)
    command("keygen", box.keys / "gateway")
    command("keygen", box.keys / "gateway", "--token")
    by_hand = '# ours\nkey = "keys/gateway.key"  # since May\ntoken = "keys/gateway.token"\n'
    box.gateway_file.write_text(by_hand)
    lines = (ROOT / "systemd" / services.GATEWAY).read_text().splitlines(keepends=True)
    earlier = "".join(line for line in lines if "viewer" not in line)
    (box.units / services.GATEWAY).write_text(f"{earlier}Nice=3\n")
    before = tree(box.root)
    assert "add the line LoadCredential=viewer.token" in on(box, "setup", "gateway", status=2)
    assert tree(box.root) == before

    shutil.copy(
        ROOT / "tests/promises/releases/5fc544f/systemd/spanwatch-gateway.service", box.units / services.GATEWAY
    )
    keys = tree(box.keys)
    on(box, "setup", "gateway")
    assert keys.items() < tree(box.keys).items()
    assert box.gateway_file.read_text() == f'{by_hand}read_token = "keys/viewer.token"\n'
    assert "viewer.token" in (box.units / services.GATEWAY).read_text()


def test_users_text_stays_text_in_yaml(box, tmp_path):
    url = "https://example.org/a?b='c'&d=*e:%20#f"
    user = 'a: "b" \\1 #c {{ é𝄞'
    (tmp_path / "password").write_text("p w\n")
    mail = ["--smtp", "mail.example.org:587", "--smtp-user", user, "--smtp-password-file", tmp_path / "password"]
    on(box, "setup", "gateway", "--webhook", url, "--email", "o'neil#1@example.org", *mail)
    receivers = yaml.safe_load((box.monitoring / "alertmanager.yml").read_text())["receivers"]
    assert [receiver["webhook_configs"] for receiver in receivers] == 2 * [[{"url": url}]]
    (sent,) = receivers[1]["email_configs"]
    assert (sent["to"], sent["auth_username"], sent["require_tls"]) == ("o'neil#1@example.org", user, True)
    assert Path(sent["auth_password_file"]).read_text() == "p w"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gateway", "--email", "a@b\nc: d"], "no e-mail address"),
        (["gateway", "--email", "{{.X}}@example.org"], "no e-mail address"),
        (["gateway", "--webhook", "example.org/hook"], "no web address"),
        (["gateway", "--webhook", "http://example.org:port/"], "no web address"),
        (["gateway", "--smtp-user", "me"], "go together"),
        (["gateway", "--http", "127.0.0.1:7453"], "port of their own"),
        (["gateway", "--prometheus", "0.0.0.0:9000"], "open to the network"),
        (["gateway", "--publish", "0.0.0.0:9000"], "open to the network"),
        (["gateway", "--address", "a b"], "no address"),
        (["gateway", "--address", "0.0.0.0"], "no node can reach"),
        (["node", "../north"], "cannot name a node"),
        (["node", "gateway"], "kept for other uses"),
        (["node", "north", "--simulate"], "leave out NAME"),
        (["node", "north", "--site", "absent.toml"], "cannot be read"),
        (["node", "north", "--join", "hello"], "must begin with"),
        (["node", "north", "--sources", ROOT / "configs/site.toml"], "has no [[sources]]"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(box, words, cause):
    assert cause in on(box, "setup", *words, status=2)
    assert not box.root.exists()


def test_sources_that_the_site_lacks_and_a_root_that_no_unit_can_name_are_refused(box, tmp_path):
    flags = node_flags(tmp_path, sources=DATAQ.replace("a1", "a9"))
    assert f"{box.node_file('north')}: sources[1]" in on(box, "setup", "node", "north", *flags, status=2)
    assert not box.root.exists()
    assert "a unit cannot name" in command("setup", "gateway", "--root", tmp_path / "100%", status=2)
    with pytest.raises(InputError, match="services cannot see /home"):
        services.check_visible(Path("/home/someone/venv"))


def test_users_are_made_once_and_only_services_whose_files_change_are_restarted(box, managed, calls, tmp_path):
    on(box, "setup", "gateway")
    first = calls()
    assert [call.split()[-1] for call in first if call.startswith("useradd")] == ["spanwatch", "spanwatch-monitor"]
    assert f"chown spanwatch:spanwatch {box.backups}" in first
    assert sum(call.startswith("chown :spanwatch-monitor") for call in first) == 2
    units = [services.GATEWAY, services.BACKUP_TIMER, services.ALERTMANAGER, services.PROMETHEUS]
    starts = [f"systemctl {verb} {unit}" for unit in units for verb in ("enable", "start")]
    assert first[-9:] == ["systemctl daemon-reload", *starts]

    on(box, "setup", "gateway")
    assert calls() == []
    on(box, "setup", "gateway", "--email", "me@example.org")
    assert calls() == ["systemctl daemon-reload", f"systemctl restart {services.ALERTMANAGER}"]
    on(box, "setup", "node", "north", *node_flags(tmp_path))
    assert calls()[1:] == [f"systemctl {verb} spanwatch-edge@north.service" for verb in ("enable", "start")]
    on(box, "setup", "gateway", "--simulate")
    assert calls()[1:] == [f"systemctl {verb} spanwatch-edge@trial.service" for verb in ("enable", "start")]
    on(box, "setup", "end-trial")
    assert calls() == ["systemctl disable --now spanwatch-edge@trial.service"]
    on(box, "setup", "gateway", "--no-monitoring")
    assert calls() == [f"systemctl disable --now {unit}" for unit in (services.PROMETHEUS, services.ALERTMANAGER)]


def test_settings_from_another_box_are_kept_and_given_to_the_new_user(box, request, calls):
    line = line_in(on(box, "setup", "gateway", "--address", "bridge.example.org"))
    shutil.rmtree(box.units)
    request.getfixturevalue("managed")
    assert line_in(on(box, "setup", "gateway")) == line
    assert f"chown -R :spanwatch-monitor {box.monitoring}" in calls()


def test_a_node_is_set_up_bit_by_bit_and_starts_when_it_is_whole(box, managed, calls, tmp_path):
    assert "is not started" in on(box, "setup", "node", "north")
    assert "--join LINE" in on(box, "setup", "node", *node_flags(tmp_path))
    assert not any("start" in call for call in calls())
    gateway = layout.box_at(tmp_path / "gateway")
    line = line_in(on(gateway, "setup", "gateway"))
    on(box, "setup", "node", "--join", line)
    assert calls()[-1] == "systemctl start spanwatch-edge@north.service"
    assert box.nodes() == ["north"]


def test_nodes_on_the_gateways_box_join_by_themselves(box, tmp_path):
    on(box, "setup", "gateway", "--listen", "127.0.0.1:8000")
    for name in ("north", "south"):
        assert "spanwatch join" not in on(box, "setup", "node", name, *node_flags(tmp_path))
    gateway = load_gateway(box.gateway_file)
    north, south = (load_setup(box.node_file(name)).settings for name in ("north", "south"))
    assert gateway.settings.nodes["north"].key == public_key_of(north.key)
    assert (north.gateway, north.gateway_key) == (gateway.settings.listen, public_key_of(gateway.settings.key))
    assert north.metrics != south.metrics
    assert north.sources[0].port == tmp_path / "unplugged"
    assert list(gateway.sites) == [SITE]
    before = tree(box.root)
    on(box, "setup", "node", "north", *node_flags(tmp_path))
    assert tree(box.root) == before


@pytest.fixture
def lines(box, tmp_path):
    """The line of the box's gateway, and that of a node on another box."""
    to_node = line_in(on(box, "setup", "gateway", "--address", "bridge.example.org"))
    other = layout.box_at(tmp_path / "other")
    return to_node, line_in(on(other, "setup", "node", "north", "--join", to_node, *node_flags(tmp_path)))


def test_one_line_each_way_joins_a_node_and_one_command_revokes_it(box, lines, tmp_path):
    node = load_setup(tmp_path / "other/etc/spanwatch/north.toml").settings
    assert (str(node.gateway), node.gateway_key) == ("bridge.example.org:7450", public_key_of(box.keys / "gateway.key"))
    on(box, "join", lines[1][:50], lines[1][50:], "--site", tmp_path / "site.toml")  # as mail may break it
    gateway = load_gateway(box.gateway_file)
    assert str(gateway.settings.listen) == "0.0.0.0:7450"
    assert (gateway.expected, gateway.settings.nodes["north"].key) == ({"north": SITE}, public_key_of(node.key))
    assert list(gateway.sites) == [SITE]
    assert "nothing to change" in on(box, "join", lines[1])

    another_key = parse_node_line(lines[1])._replace(key=node.gateway_key)
    assert "first run `spanwatch revoke north" in on(box, "join", another_key, status=2)
    assert "did you mean 'north'" in on(box, "revoke", "nort", status=2)
    joined = box.gateway_file.read_text()
    below = "\n# Waveforms go after a month.\n[store]\ndays = 30  # by contract\n"
    box.gateway_file.write_text(joined + below)
    on(box, "revoke", "north")
    assert box.gateway_file.read_text() == joined.partition("[nodes.north]")[0] + below.lstrip()


def test_a_line_that_is_cut_changed_or_for_the_other_side_is_refused(box, lines):
    for line, parse in zip(lines, (parse_gateway_line, parse_node_line), strict=True):
        for place in range(len(line)):
            for mangled in (line[:place], line[:place] + line[place + 1 :], f"{line[:place]}~{line[place + 1 :]}"):
                with pytest.raises(InputError, match="line is refused"):
                    parse(mangled)
    assert "goes to `spanwatch setup node --join`" in on(box, "join", lines[0], status=2)


@pytest.mark.parametrize(
    "nodes", ['nodes = { a = { site = "s" } }', 'nodes.a.site = "s"', '[nodes]\na = { site = "s" }']
)
def test_a_node_is_retired_from_a_gateway_without_keys_however_it_is_listed(box, nodes):
    box.settings.mkdir(parents=True)
    box.gateway_file.write_text(f"# mine\n{nodes}\n")
    on(box, "revoke", "a")
    gateway = load_gateway(box.gateway_file)
    assert (gateway.expected, gateway.is_retired("a")) == ({}, True)
    assert "# mine" in box.gateway_file.read_text()


def test_a_site_file_is_refreshed_unless_it_was_changed_on_the_box(box, tmp_path):
    on(box, "setup", "node", "north", *node_flags(tmp_path))
    on(box, "setup", "node", "north", *node_flags(tmp_path, IN_VOLTS.replace("3.6", "3.7")))
    copy = box.site_file(SITE)
    assert tomllib.loads(copy.read_text())["beam"]["frequency"] == 3.7
    copy.write_text(f"# mine{IN_VOLTS}")
    assert "has changes of yours" in on(box, "setup", "node", "north", *node_flags(tmp_path), status=2)


def test_the_end_of_a_trial_leaves_the_box_as_it_was(box):
    on(box, "setup", "gateway")
    before = tree(box.root)
    settings = box.gateway_file.read_text()
    assert "setup end-trial" in on(box, "setup", "node", "--simulate")
    assert load_gateway(box.gateway_file).expected == {"trial": "trial"}
    assert load_setup(box.node_file("trial")).channels
    on(box, "setup", "end-trial")
    assert {path for path in tree(box.root).keys() - before.keys() if path.is_file()} == {box.units / services.NODES}
    assert box.gateway_file.read_text() == settings
    assert "no trial" in on(box, "setup", "end-trial")


def test_dated_backups_keep_the_newest_and_never_fill_the_stores_disk(box, monkeypatch):
    on(box, "setup", "gateway")
    shutil.copytree(ROOT / "tests/promises/releases/5fc544f/gateway", box.state / "gateway")
    old = [box.backups / f"store-2020010{day}T000000Z.sqlite" for day in (1, 2, 3)]
    for path in (*old, box.backups / "store.sqlite"):
        path.touch()
    words = services.command_of(box, services.BACKUP)[len(services.program()) :]
    command(*words)
    *kept, new, mine = sorted(box.backups.iterdir())
    assert (kept, mine.name) == (old[1:], "store.sqlite")
    assert new.read_bytes().startswith(b"SQLite")

    before = tree(box.backups)
    usage = shutil.disk_usage(box.root)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "1.0 GB are free" in command(*words, status=1)
    assert tree(box.backups) == before


def test_a_test_alarm_that_no_one_would_get_is_not_called_sent(box, cluster, monkeypatch):
    """With these answers, the alarm gets as far as Alertmanager."""
    alert = {
        "labels": {"alertname": "SpanwatchTestAlarm", "id": "a"},
        "receivers": [{"name": "engineer"}],
        "status": {},
    }
    settings = {}
    answers = {
        "/api/test-alarm": {"id": "a"},
        "/api/v1/query": {"data": {"result": [{"metric": {"id": "a"}}]}},
        "/api/v2/alerts": [alert],
        "/api/v2/status": {"config": settings},
    }
    tries = count()

    def failing_page(*_):
        number = next(tries)
        names = ("requests_total", "requests_failed_total")
        return "".join(f'alertmanager_notification_{name}{{integration="email"}} {number}\n' for name in names)

    monkeypatch.setattr(alarm_path, "ask", failing_page)
    monkeypatch.setattr(alarm_path, "ask_json", lambda _, path, *rest: answers[path.partition("?")[0]])
    on(box, "setup", "gateway", *port_flags(cluster))
    for state, addresses, cause in (
        ("suppressed", "", "holds it back"),
        ("active", "", "engineer notifies no one"),
        ("active", "  email_configs:\n  - to: me@example.org\n", "sending by email fails"),
    ):
        alert["status"]["state"] = state
        settings["original"] = f"route: {{}}\nreceivers:\n- name: engineer\n{addresses}"
        assert cause in on(box, "test-alarm", "--timeout", 0.1, status=1)


def test_the_doctor_asks_systemd(box, managed, cluster):
    on(box, "setup", "gateway", "--no-monitoring", "--http", f"127.0.0.1:{cluster.http}")
    assert "after a boot" not in on(box, "doctor", status=1)
    plan = Plan(layout.box_at(box.root))
    services.stop_unit(plan, services.BACKUP_TIMER)
    plan.carry_out()
    output = on(box, "doctor", status=1)
    assert "spanwatch-backup.timer is not running" in output
    assert "`systemctl enable spanwatch-backup.timer`" in output


def test_the_doctor_names_each_fault_of_a_box_that_stands_still(box, cluster, tmp_path, monkeypatch):
    assert "has no gateway and no node" in on(box, "doctor", status=2)
    on(box, "setup", "gateway", *port_flags(cluster))
    on(box, "setup", "node", "north", *node_flags(tmp_path), "--metrics", f"127.0.0.1:{cluster.reserve_port()}")
    on(box, "setup", "node", "south")

    def faults():
        return "\n".join(line for line in on(box, "doctor", status=1).splitlines() if not line.startswith("ok"))

    for fault in ("gateway.service does not answer", "north.service does not answer", "unplugged is not there"):
        assert fault in faults()
    assert "--site SITE.toml" in faults()
    assert "FAULT   keys" not in faults()
    assert "FAULT   backup" not in faults()

    on(box, "revoke", "north")
    (box.keys / "viewer.token").chmod(0o644)
    os.utime(box.units / services.BACKUP_TIMER, (0, time.time() - 30 * 3600))
    usage = shutil.disk_usage(box.root)._replace(free=10**8)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr(examination, "clock_is_synchronized", lambda: False)
    found = faults()
    for fault in ("lacks the key of north", "chmod 600", "none, 30 h after setup", "0.1 GB free", "chronyc"):
        assert fault in found
    on(box, "join", line_in(found).rstrip("`"))
    (box.backups / "store-20200101T000000Z.sqlite").touch()
    assert "lacks the key" not in faults()
    assert "FAULT   backup" not in faults()


def restarted(calls):
    return [call.split()[-1] for call in calls() if call.startswith("systemctl restart")]


def test_join_and_revoke_say_what_the_gateway_will_not_take(box, lines, tmp_path):
    mine = box.settings / "mine.toml"
    mine.write_text(f"# mine{IN_VOLTS}")
    box.gateway_file.write_text(f"{box.gateway_file.read_text()}[sites.'{SITE}']\nfile = 'mine.toml'\n")
    assert "leave out --site" in on(box, "join", lines[1], "--site", tmp_path / "site.toml", status=2)
    on(box, "join", lines[1], "--site", mine)
    assert not box.site_file(SITE).exists()

    joined = box.gateway_file.read_text()
    box.gateway_file.write_text(f"{joined}[nodes.typo]\nsite = '{SITE}h'\nkey = '{40 * 'a'}'\n")
    assert "no node is let in or shut out" in on(box, "revoke", "north", status=2)
    box.gateway_file.write_text(joined)
    mine.write_text("[[[")
    assert "takes all but that site's file" in on(box, "revoke", "north")
    assert "mine.toml" in on(box, "setup", "gateway", status=2)


def test_a_backup_needs_only_the_state(box, tmp_path):
    shutil.copytree(ROOT / "tests/promises/releases/5fc544f/gateway", tmp_path / "kept")
    file = tmp_path / "gateway.toml"
    file.write_text('state = "kept"\nsites.s.file = "absent.toml"\nnodes.n = { site = "s", key = "absent.pub" }\n')
    command("backup", file, "-o", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes().startswith(b"SQLite")
    file.write_text('stat = "kept"\n')
    assert "did you mean 'state'" in command("backup", file, "-o", tmp_path / "other", status=2)


def test_the_doctor_sees_what_the_daemons_cannot_read_write_or_take(box, managed, calls, monkeypatch):
    on(box, "setup", "gateway", "--no-monitoring")
    page = "spanwatch_settings_not_taken 1\n"
    monkeypatch.setattr("spanwatch_workbench.box.doctor.gateway.ask", lambda *_: page)
    monkeypatch.setattr("spanwatch_workbench.box.doctor.gateway.ask_json", lambda *_: [])
    box.gateway_file.chmod(0o600)
    box.backups.chmod(0o755)  # as a disk that is mounted there
    output = on(box, "doctor", status=1)
    for fault in ("has not taken all", f"cannot read {box.gateway_file}", f"cannot write to {box.backups}"):
        assert fault in output
    assert "gateway.toml is sound" not in output

    calls()
    on(box, "setup", "gateway")
    assert calls() == [f"chown spanwatch:spanwatch {box.backups}"]
    box.gateway_file.chmod(0o644)
    page = "spanwatch_settings_not_taken 0\n"
    assert "Faults: 0" in on(box, "doctor")


def test_no_restart_is_missed(box, managed, calls, tmp_path):
    north, south = (services.node_unit(name) for name in ("north", "south"))
    on(box, "setup", "gateway")
    for name in ("north", "south"):
        on(box, "setup", "node", name, *node_flags(tmp_path))
    on(box, "setup", "node", "north", *node_flags(tmp_path, IN_VOLTS.replace("3.6", "3.7")))
    assert restarted(calls) == [north, south]

    failure = Path(shutil.which("systemctl")).with_name("fail daemon-reload")
    failure.touch()
    on(box, "setup", "gateway", "--listen", "127.0.0.1:8000", status=1)
    failure.unlink()
    on(box, "setup", "gateway")
    assert restarted(calls) == [services.GATEWAY, north, south]
    assert load_setup(box.node_file("south")).settings.gateway.port == 8000
    assert "nothing to change" in on(box, "setup", "gateway")
    assert "has left port 8000" in on(box, "setup", "gateway", "--listen", "127.0.0.1:8001")


@pytest.mark.parametrize(
    "old",
    [
        '# one\n[[sources]]  # two\n# three\nport = "#no"  # four\n[sources.channels]\na1 = 1\n# five\n',
        '# one\nsources = [  # two\n# three\n{ port = "#no" },  # four\n]\n# five\n',
    ],
)
def test_comments_stay_when_sources_are_replaced(old):
    new = with_list(f'node = "n"\n{old}', "sources", [{"port": "new"}])
    assert tomllib.loads(new) == {"node": "n", "sources": [{"port": "new"}]}
    assert sorted(re.findall(r"# ?(\w+)", new)) == ["five", "four", "one", "three", "two"]


def test_changed_sources_keep_comments_and_name_the_keys_that_are_left(box, tmp_path):
    on(box, "setup", "node", "north", *node_flags(tmp_path))
    path = box.node_file("north")
    path.write_text(f"{path.read_text()}# on the pier\n")
    flags = node_flags(tmp_path, sources=f"trust_clock = true\n{DATAQ.replace('= 1', '= 2')}")
    assert "and not `trust_clock`" in on(box, "setup", "node", *flags)
    assert "a1 = 2" in path.read_text()
    assert "# on the pier" in path.read_text()


@pytest.mark.parametrize(("name", "part"), [("north", "node"), ("gateway", "gateway")])
def test_a_secret_that_the_unit_does_not_hand_over_is_refused(box, tmp_path, cluster, name, part):
    on(box, "setup", "gateway", "--no-monitoring", *port_flags(cluster))
    on(box, "setup", "node", "north", *node_flags(tmp_path), "--metrics", f"127.0.0.1:{cluster.reserve_port()}")
    path = box.settings / f"{name}.toml"
    path.write_text(path.read_text().replace(f"keys/{name}.key", "keys/e2.key"))
    (box.keys / f"{name}.key").rename(box.keys / "e2.key")
    assert "e2.key: the daemon could not read it" in on(box, "setup", part, status=2)
    assert "e2.key: the daemon could not read it" in on(box, "doctor", status=1)


def test_only_join_lets_a_revoked_key_in_again(box, tmp_path):
    on(box, "setup", "gateway")
    on(box, "setup", "node", "north", *node_flags(tmp_path))
    on(box, "revoke", "north")
    output = on(box, "setup", "node", "north")
    assert load_gateway(box.gateway_file).expected == {}
    on(box, "join", line_in(output))
    assert "revoked, and stays out" not in on(box, "setup", "node", "north")


def test_metrics_need_a_port_that_nothing_else_on_the_box_has(box):
    on(box, "setup", "gateway")
    on(box, "setup", "node", "north")
    for address in ("127.0.0.1:9451", "localhost:7452"):
        assert "port of their own" in on(box, "setup", "node", "south", "--metrics", address, status=2)


def test_copies_and_an_editors_files_are_no_nodes(box):
    on(box, "setup", "node", "two")
    shutil.copy(box.node_file("two"), box.node_file("two-old"))
    box.node_file(".#two").symlink_to("someone@box.123")
    box.node_file("by-hand").write_text('node = "three"\n')
    assert box.nodes() == ["by-hand", "two"]
    assert "two-old.toml names the same node" in on(box, "doctor", status=1)


def test_a_copied_root_gets_its_own_state(box, tmp_path):
    on(box, "setup", "gateway")
    on(box, "setup", "node", "north")
    copy = layout.box_at(shutil.copytree(box.root, tmp_path / "copy"))
    with pytest.raises(InputError, match="copied or moved"):
        run_box(copy, lambda: True, print)
    assert "old place; run `spanwatch setup node north" in on(copy, "setup", "gateway")
    assert "old place" not in on(copy, "setup", "node")
    assert not any(str(box.root) in path.read_text() for path in tree(copy.root) if path.is_file())

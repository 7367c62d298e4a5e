"""The installer and the marker `needs`, with a PATH that holds nothing but stand-ins."""

import os
import shutil
import subprocess
import sys

import pytest

import debian_packages
from debian_packages import PACKAGES
from support.cluster import PATIENCE
from support.sites import ROOT

# Its last argument is the package, whose programs it takes from that folder of the archive.
APT_GET = """
for package; do :; done
[ "$package" = update ] || { cp "$MACHINE/archive/$package"/* "$MACHINE/bin" && : > "$MACHINE/$package.installed"; }
"""
DPKG_QUERY = 'for package; do :; done; [ -e "$MACHINE/$package.installed" ] && printf installed'


class Machine:
    """It starts with none of the programs, and its stand-ins note how they are called."""

    def __init__(self, folder):
        self.folder = folder
        self.bin = folder / "bin"
        self.bin.mkdir()
        for program in ("cp", "env", "true"):
            (self.bin / program).symlink_to(shutil.which(program))
        for program, package in PACKAGES.items():
            (folder / "archive" / package).mkdir(parents=True, exist_ok=True)
            (folder / "archive" / package / program).touch(0o755)
        self.provide("apt-get", APT_GET)
        self.provide("dpkg-query", DPKG_QUERY)
        self.provide("service")
        self.provide("update-rc.d")

    def provide(self, program, script=""):
        (self.bin / program).write_text(f'#!/bin/sh\necho "$*" >> "$MACHINE/{program}.calls"\n{script}\n')
        (self.bin / program).chmod(0o755)

    def calls(self, program):
        path = self.folder / f"{program}.calls"
        return path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def machine(tmp_path, monkeypatch):
    fresh = Machine(tmp_path)
    monkeypatch.setenv("PATH", str(fresh.bin))
    monkeypatch.setenv("MACHINE", str(tmp_path))
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    return fresh


@pytest.mark.parametrize("user", [0, 1000], ids=["root", "sudo"])
def test_missing_packages_are_installed_once_and_their_servers_turned_off(machine, monkeypatch, capsys, user):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    machine.provide("sudo", 'shift; exec "$@"')
    assert [debian_packages.main(), debian_packages.main()] == [0, 0]
    assert [call.split()[-1] for call in machine.calls("apt-get")] == ["update", *sorted(set(PACKAGES.values()))]
    assert machine.calls("service") == ["prometheus stop", "prometheus-alertmanager stop"]
    assert machine.calls("update-rc.d") == ["prometheus disable", "prometheus-alertmanager disable"]
    assert {call.split()[0] for call in machine.calls("sudo")} == ({"-n"} if user else set())
    assert capsys.readouterr().out.count("Stopped and disabled") == 2


def test_a_server_that_was_there_is_left_alone_and_one_that_will_not_stop_is_named(machine, capsys):
    (machine.folder / "prometheus.installed").touch()
    machine.provide("service", "exit 1")
    assert debian_packages.main() == 0
    assert machine.calls("service") == ["prometheus-alertmanager stop"]
    assert "the server prometheus-alertmanager may be running" in capsys.readouterr().out


def test_a_package_that_cannot_be_had_does_not_hold_back_the_others(machine, capsys):
    shutil.rmtree(machine.folder / "archive" / "chromium")
    assert debian_packages.main() == 0
    assert capsys.readouterr().out.endswith("--no-install-recommends chromium\n")


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
@pytest.mark.parametrize("obstacle", ["no apt-get", "no sudo", "a password"])
def test_where_it_may_not_install_it_says_what_to_and_fails_only_ci(machine, monkeypatch, capsys, obstacle, ci, status):
    monkeypatch.setenv("CI", ci)
    if obstacle == "no apt-get":
        (machine.bin / "apt-get").unlink()
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 1000)
    if obstacle == "a password":
        machine.provide("sudo", "exit 1")
    assert debian_packages.main() == status
    assert machine.calls("apt-get") == []
    assert "chromium gcc prometheus prometheus-alertmanager systemd" in capsys.readouterr().out


@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 error")])
def test_a_test_without_its_program_is_skipped_but_fails_under_ci(machine, monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    machine.provide("promtool")
    test = "tests/system/test_prometheus.py::test_the_scrape_file_the_rules_and_the_route_are_sound"
    arguments = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", test]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert outcome in done.stdout
    assert "--no-install-recommends prometheus-alertmanager\n" in done.stdout

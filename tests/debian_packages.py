"""The programs that tests need from Debian. Run as a script, it installs those that are missing, where it may.

A test names its programs with the marker `needs`. Without one of them it is skipped, or under CI it fails.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable

PACKAGES = {  # by program
    "amtool": "prometheus-alertmanager",
    "cc": "gcc",
    "chromium": "chromium",
    "prometheus": "prometheus",
    "promtool": "prometheus",
    "systemd-analyze": "systemd",
}
# Debian starts a server of the package's name on installing these, and at every boot. The tests use neither.
SERVERS = {"prometheus", "prometheus-alertmanager"}


def under_ci() -> bool:
    return os.environ.get("CI", "").lower() not in ("", "0", "false")


def missing_packages(programs: Iterable[str]) -> list[str]:
    """Return the packages of those programs that are not on PATH. A program that is not listed is a KeyError."""
    packages = {program: PACKAGES[program] for program in programs}
    return sorted({package for program, package in packages.items() if not shutil.which(program)})


def advice(packages: list[str]) -> str:
    return f"on Debian, run: sudo apt-get install --no-install-recommends {' '.join(packages)}"


def say(line: str) -> None:
    print(line, flush=True)


def succeeds(*command: str) -> bool:
    """Run the command with no input, so that it cannot wait for an answer."""
    try:
        return subprocess.run(command, stdin=subprocess.DEVNULL).returncode == 0
    except OSError:
        return False


def root_prefix() -> list[str] | None:
    """Return the words that make a command run as root, or None if that would take a password."""
    if os.geteuid() == 0:
        return []
    sudo = ["sudo", "-n"]
    return sudo if succeeds(*sudo, "true") else None


def is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}", package]
    return subprocess.run(query, capture_output=True, text=True).stdout == "installed"


def turn_off(server: str, as_root: list[str]) -> None:
    """Stop the server and keep it from starting at boot. A policy-rc.d would only put it off until the next boot."""
    stopped = succeeds(*as_root, "service", server, "stop")
    disabled = succeeds(*as_root, "update-rc.d", server, "disable")
    if stopped and disabled:
        say(f"Stopped and disabled the server {server}. To have it: sudo systemctl enable --now {server}")
    else:
        say(f"WARNING: the server {server} may be running. To end it: sudo systemctl disable --now {server}")


def install(packages: list[str], as_root: list[str]) -> None:
    """Install one package at a time, so that one which the distribution lacks does not hold back the others."""
    say(f"Installing for the tests: {' '.join(packages)}")
    apt_get = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "--quiet"]
    succeeds(*apt_get, "update")  # if one source fails, the others may still have the packages
    for package in packages:
        is_new_server = package in SERVERS and not is_installed(package)  # one that was there is the developer's own
        try:
            succeeds(*apt_get, "install", "--yes", "--no-remove", "--no-install-recommends", package)
        finally:
            if is_new_server and is_installed(package):
                turn_off(package, as_root)


def main() -> int:
    """Return the exit status, which is 1 only if a program stays missing under CI."""
    missing = missing_packages(PACKAGES)
    if missing and shutil.which("apt-get"):
        as_root = root_prefix()
        if as_root is not None:
            install(missing, as_root)
            missing = missing_packages(PACKAGES)
    if not missing:
        return 0
    if under_ci():
        say(f"Programs are missing, and CI may skip no test for that; {advice(missing)}")
        return 1
    say(f"Programs are missing, so their tests will be skipped; {advice(missing)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

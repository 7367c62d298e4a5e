"""Real gateway and node processes on loopback."""

import json
import time
import urllib.request
from contextlib import ExitStack, closing

from prometheus_client.parser import text_string_to_metric_families

from spanwatch_workbench.processes import Child, free_ports
from support.sites import command, table

PATIENCE = 90  # s; generous, as no test is about speed


def eventually(probe, patience=PATIENCE):
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + patience
    while True:
        try:
            if found := probe():
                return found
        except OSError as error:
            found = error
        assert time.monotonic() < deadline, f"still {found!r}"
        time.sleep(0.05)


def fetch(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as response:
        return response.read().decode()


def metric(text, name, **labels):
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    return next((s.value for s in samples if s.name == name and labels.items() <= s.labels.items()), None)


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.listen, self.publish, self.http = free_ports(3)
        self.headers = {}
        self.file = folder / "gateway.toml"

    def start(self, name, *arguments, **environment):
        return self.enter_context(closing(Child(self.folder / f"{name}.log", *arguments, environment=environment)))

    def gateway(self, extra=""):
        self.file.write_text(
            f'listen = "tcp://127.0.0.1:{self.listen}"\npublish = "tcp://127.0.0.1:{self.publish}"\n'
            f'http = "127.0.0.1:{self.http}"\n{extra}'
        )
        child = self.start("gateway", "gateway", self.file)
        eventually(lambda: child.process.poll() is not None or self.get("/healthz"))
        assert child.process.poll() is None, child.last_words
        return child

    def node_file(self, name, source, extra="", port=None):
        path = self.folder / f"{name}.toml"
        head = f'node = "{name}"\nsite = "site.toml"\ngateway = "tcp://127.0.0.1:{port or self.listen}"\n'
        path.write_text(f"{head}{extra}\n[[sources]]\n{source}\n")
        return path

    def node(self, name, source, extra="", port=None):
        return self.start(name, "edge", self.node_file(name, source, extra, port))

    def get(self, path):
        return fetch(f"http://127.0.0.1:{self.http}{path}", **self.headers)

    def json(self, path):
        return json.loads(self.get(path))

    def states(self):
        return {node["node"]: node["state"] for node in self.json("/api/nodes")}

    def export(self, site):
        samples, events = self.folder / "export.csv", self.folder / "export-events.csv"
        command("export", self.file, "--site", site, "-o", samples, "--events", events)
        return table(samples), table(events)


def exits_cleanly(child):
    assert child.process.wait(PATIENCE) == 0, child.last_words
    assert "Traceback" not in child.log.read_text()
    return True

"""The real web server on a gateway in memory, with the test's thread as its run loop."""

import http.client
import json
import select
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlencode

from spanwatch.settings.addresses import Address
from spanwatch.wire.messages import Live
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.web.routes import application
from spanwatch_gateway.web.server import serving
from spanwatch_workbench.processes import reserved_port
from support.network import Network

PATIENCE = 120  # s, after which an answer counts as never coming


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Console(ExitStack):
    def __init__(self, folder, settings="", report_command=()):
        super().__init__()
        self.network = Network(folder, settings)
        self.shared = SharedState()
        self.is_turning = True
        served = application(self.network.setup, self.shared, report_command)
        self.port = self.enter_context(reserved_port())
        self.enter_context(serving(served, Address("127.0.0.1", self.port)))

    def send(self, method, path, body=None, headers=None):
        if self.is_turning:
            self.shared.set_snapshot(replace(self.network.snapshot, taken=time.monotonic()))
        connection = self.enter_context(closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)))
        connection.request(method, path, body, headers or {})
        return connection

    def ask(self, method, path, body=None, headers=None):
        connection = self.send(method, path, body, headers)
        deadline = time.monotonic() + PATIENCE
        while not select.select([connection.sock], [], [], 0.002)[0]:
            assert time.monotonic() < deadline
            if self.is_turning:
                self.shared.writes.carry_out(self.network.db)
        with closing(connection), connection.getresponse() as response:
            return Answer(response.status, response.headers, response.read().decode())

    def open(self, route, **parameters):
        return self.ask("GET", f"/api/{route}?{urlencode(parameters)}")

    def get(self, route, **parameters):
        answer = self.open(route, **parameters)
        assert answer.status == 200, answer.text
        return answer.json

    def post(self, route, headers=None, **body):
        headers = {"Content-Type": "application/json"} | (headers or {})
        return self.ask("POST", f"/api/{route}", json.dumps(body), headers)

    def alarms(self, **parameters):
        return self.get("alarms", **parameters)["alarms"]

    def acknowledge(self, *alarms, note="seen", **more):
        answer = self.post("acknowledge", ids=[alarm["id"] for alarm in alarms], note=note, **more)
        assert answer.status == 200, answer.text
        return answer.json

    def verdicts(self):
        """Give each site's level and reasons, in the overview's order."""
        sites = self.get("overview")["sites"]
        return {site["site"]: (site["level"], [reason["text"] for reason in site["reasons"]]) for site in sites}


def keep_live(*senders, **how):
    """Have these `Sender`s give live samples for long enough to count as live, even after a silence."""
    network = senders[0].network
    for _ in range(12):
        network.now += 0.5
        for sender in senders:
            sender.say(Live.of(sender.rows(network.now - 0.5, network.now, **how)))

"""A real gateway takes writes in its run loop, keeps them through a kill, and starts the report's process."""

import http.client
import json
from contextlib import closing

import pytest

from spanwatch_workbench.cluster import PATIENCE
from support.cluster import metric


def ask(cluster, method, path, **body):
    with closing(http.client.HTTPConnection("127.0.0.1", cluster.http, timeout=PATIENCE)) as connection:
        connection.request(method, path, json.dumps(body), {"Content-Type": "application/json"})
        response = connection.getresponse()
        return response.status, json.load(response)


@pytest.mark.slow
def test_an_acknowledged_test_alarm_outlives_a_kill_and_the_report_is_reached(cluster):
    gateway = cluster.gateway()
    _, raised = ask(cluster, "POST", "/api/test-alarm")
    assert metric(cluster.get("/metrics"), "spanwatch_test_alarm", id=raised["id"]) == 1
    _, done = ask(cluster, "POST", "/api/acknowledge", ids=[raised["id"]], note="<b>it came")
    gateway.process.kill()
    gateway.process.wait()
    cluster.gateway()
    assert cluster.json("/api/alarms?open=0")["alarms"] == done["alarms"]
    status, refusal = ask(cluster, "GET", "/api/report?site=--help")
    assert (status, "holds nothing of a site '--help'" in refusal["error"]) == (400, True)

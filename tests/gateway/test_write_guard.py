"""Only the gateway's own page and programs may write, and only with a token that allows it."""

import pytest

from spanwatch.errors import InputError
from spanwatch.settings.keys import TOKEN, key_file_text
from support.console import Console

WRITER = "w" * 20
READER = "r" * 20
TOKENS = 'token = "gateway.token"\nread_token = "viewer.token"\n'
WRITES = ("acknowledge", "annotations", "annotations/remove", "test-alarm")
OTHER = "https://other.example"


def write_tokens(folder, reader=READER):
    for name, token in (("gateway", WRITER), ("viewer", reader)):
        (folder / f"{name}.token").write_text(key_file_text(TOKEN, token))
        (folder / f"{name}.token").chmod(0o600)


def cookie_for(console, token):
    return {"Cookie": console.ask("GET", f"/?token={token}").headers["Set-Cookie"].split(";")[0]}


@pytest.mark.parametrize("tokens", ["", TOKENS], ids=["no token", "cookie"])
def test_a_write_from_another_origin_is_refused(tmp_path, tokens):
    write_tokens(tmp_path)
    with Console(tmp_path, f'{tokens}http_hosts = ["bridge.example"]') as console:
        cookie = cookie_for(console, WRITER) if tokens else {}
        for headers, status in [
            ({"Origin": OTHER}, 403),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://["}, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Origin": "https://bridge.example.other.example"}, 403),
            ({"Origin": OTHER, "Sec-Fetch-Site": "cross-site"}, 403),
            ({"Origin": "https://bridge.example:444", "Sec-Fetch-Site": "same-site"}, 403),
            ({"Content-Type": "text/plain"}, 415),
            ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ]:
            assert {console.post(route, cookie | headers).status for route in WRITES} == {status}, headers
        preflight = {"Origin": OTHER, "Access-Control-Request-Method": "POST"}
        answer = console.ask("OPTIONS", "/api/test-alarm", headers=cookie | preflight)
        assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (405, None)
        allowed = [
            {},
            {"Origin": f"http://127.0.0.1:{console.port}"},
            {"Origin": "https://bridge.example"},  # a proxy that sends the gateway's address as the Host
            {"Origin": "https://localhost", "Host": "localhost:443"},
            {"Origin": "null", "Sec-Fetch-Site": "same-origin"},
        ]
        assert {console.post("test-alarm", cookie | headers).status for headers in allowed} == {200}
        assert console.ask("GET", "/api/alarms", headers=cookie).json["total"] == len(allowed)


@pytest.mark.parametrize("settings", ["", 'http = "0.0.0.0:7452"\ninsecure = true'], ids=["loopback", "insecure"])
def test_without_a_token_a_rebound_name_cannot_write(tmp_path, settings):
    with Console(tmp_path, settings) as console:  # which listens on loopback, whatever the settings say
        assert console.post("test-alarm", {"Host": "other.example", "Origin": "http://other.example"}).status == 403
        assert console.alarms() == []
        by_address = console.post("test-alarm", {"Host": "192.0.2.1:7452", "Origin": "http://192.0.2.1:7452"})
        assert by_address.status == (200 if settings else 403)


def test_the_read_only_token_reads_and_cannot_write(tmp_path):
    write_tokens(tmp_path)
    with Console(tmp_path, TOKENS) as console:
        for headers in ({"Authorization": f"Bearer {READER}"}, cookie_for(console, READER)):
            assert console.ask("GET", "/metrics", headers=headers).status == 200
            assert console.ask("GET", "/api/access", headers=headers).json == {"may_write": False}
            assert {console.post(route, headers).status for route in WRITES} == {403}
        assert {console.post(route).status for route in WRITES} == {401}
        writer = {"Authorization": f"Bearer {WRITER}"}
        assert console.ask("GET", "/api/alarms", headers=writer).json["total"] == 0
        assert console.ask("GET", "/api/access", headers=writer).json == {"may_write": True}
        assert console.post("test-alarm", writer).status == 200
        assert console.ask("GET", "/api/acknowledge", headers=writer).json["error"].endswith("takes POST, not GET")


@pytest.mark.parametrize(("settings", "cause"), [(TOKENS, "the same as"), ('read_token = "viewer.token"', "needs")])
def test_a_read_only_token_that_would_hold_nobody_back_is_refused(tmp_path, settings, cause):
    write_tokens(tmp_path, reader=WRITER)
    with pytest.raises(InputError, match=cause), Console(tmp_path, settings):
        pass

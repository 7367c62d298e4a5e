"""Keys are added and revoked in a running gateway, which no other node or subscriber notices."""

import zmq

from spanwatch.settings.keys import SECRET, read_private, read_public
from spanwatch_edge.uplink.curve import use_keys
from support.cluster import eventually
from support.sites import ONE_SPAN, command

GOOD = 'nodes.good = { site = "one-span", key = "good.pub" }\nsubscribers.office.key = "office.pub"\n'
OTHER = 'nodes.other = { site = "one-span", key = "other.pub" }\nsubscribers.guest.key = "guest.pub"\n'


def test_a_key_is_added_and_revoked_without_a_restart(cluster, tmp_path):
    (tmp_path / "site.toml").write_text(ONE_SPAN)
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--rate", 100)
    for name in ("gateway", "good", "other", "office", "guest", "next"):
        command("keygen", tmp_path / name)
    cluster.gateway(f'key = "gateway.key"\noffline_after = 60\n{GOOD}')
    for name in ("good", "other"):
        cluster.node(name, 'type = "replay"\npath = "record.csv"', f'key = "{name}.key"\ngateway_key = "gateway.pub"')
    context = zmq.Context()
    cluster.callback(context.destroy, 0)

    def subscriber(name):
        socket = context.socket(zmq.SUB)
        cluster.callback(socket.close, 0)
        use_keys(socket, read_private(tmp_path / f"{name}.key", SECRET), read_public(tmp_path / "gateway.pub"))
        socket.subscribe("status/")
        hung_up = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        socket.connect(f"tcp://127.0.0.1:{cluster.publish}")
        assert socket.poll(60_000)
        return socket, hung_up

    _, office_hung_up = subscriber("office")
    eventually(lambda: cluster.states() == {"good": "live"})
    settings = tmp_path / "gateway.toml"
    first = settings.read_text()
    settings.write_text(first.replace(GOOD, GOOD + OTHER))
    eventually(lambda: cluster.states() == {"good": "live", "other": "live"})
    _, guest_hung_up = subscriber("guest")

    (tmp_path / "other.pub").write_text((tmp_path / "next.pub").read_text())  # the node goes on with its old key
    eventually(lambda: cluster.states() == {"good": "live", "other": "late"})
    assert not guest_hung_up.poll(0)
    settings.write_text(first)
    eventually(lambda: cluster.states() == {"good": "live"})
    assert guest_hung_up.poll(60_000)
    assert not office_hung_up.poll(0)
    assert (tmp_path / "good.log").read_text().count("connected to the gateway") == 1

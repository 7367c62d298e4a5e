"""A running gateway takes changed files, and a bad one changes nothing."""

import pytest

from spanwatch_gateway.reloading import Reloader
from spanwatch_gateway.settings import GatewaySettings, GatewaySetup
from support.network import Network, at
from support.sender import LIMITED, Sender
from support.sites import command

NEAR = 'nodes.near.site = "one-span"\n'


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path, NEAR)
    network.reloader = Reloader(network.setup)
    network.first_text = network.setup.path.read_text()
    return network


def look(network):
    """Look as often as it takes, and tell whether the gateway took anything."""
    network.reloader.look()
    network.reloader.look()
    changed = network.reloader.changed()
    if changed:
        network.hub.follow_settings(changed, network.now, at(network.now))
    return changed is not None


def rewrite(network, settings):
    network.setup.path.write_text(network.first_text.replace(NEAR, settings))
    return look(network)


def test_nodes_come_and_go_while_another_stays_live(network):
    near = Sender(network)
    near.stays_live(3)
    assert not look(network)
    assert rewrite(network, f'{NEAR}nodes.new.site = "other"\n')
    near.stays_live(6)
    assert network.states() == {"near": "live", "new": "offline"}
    assert rewrite(network, NEAR)
    assert network.states() == {"near": "live"}

    assert rewrite(network, 'retired = ["near"]\n')
    near.stays_live(6)
    assert network.states() == {}
    assert rewrite(network, NEAR)
    Sender(network).stays_live(6)
    assert network.states() == {"near": "live"}


def test_a_changed_site_file_brings_its_limit(network, tmp_path):
    site = tmp_path / "site.toml"
    assert rewrite(network, f'{NEAR}sites.one-span.file = "site.toml"\n')
    assert "site.toml" in network.reloader.problem
    site.write_text(LIMITED)
    assert look(network)
    assert network.reloader.problem is None
    (status,) = network.snapshot.limits
    site.write_text(LIMITED.replace("limit = ", "limit = 1"))
    assert look(network)
    assert network.snapshot.limits[0].limit != status.limit


@pytest.mark.parametrize("broken", ["[[[", LIMITED.replace('"one-span"', '"another"')])
def test_a_bad_site_file_keeps_its_last_settings_and_holds_up_no_other_change(network, tmp_path, broken):
    sites = 'sites.one-span.file = "site.toml"\n'
    (tmp_path / "site.toml").write_text(LIMITED)
    assert rewrite(network, NEAR + sites)
    last_good = dict(network.setup.sites)
    (tmp_path / "site.toml").write_text(broken)
    assert rewrite(network, sites)
    assert (network.setup.expected, network.setup.sites) == ({}, last_good)
    assert "the file of the site 'one-span' is not taken" in network.reloader.problem


def test_each_change_is_logged_with_what_it_changes(network, caplog):
    def setup(keys, **more):
        entries = {name: {"key": 40 * letter} for name, letter in keys.items()}
        nodes = {name: entry | {"site": "s"} for name, entry in entries.items()}
        settings = GatewaySettings(key="g.key", nodes=nodes, subscribers=entries, **more)
        return GatewaySetup(network.setup.path, settings, {})

    old = setup({"stolen": "a", "north": "b"})
    new = setup({"north": "c", "south": "d"}, sites={"s": {}}, late_after=3)
    with caplog.at_level("INFO"):
        network.reloader.log_taken(old, new)
        network.reloader.log_taken(old, new)
    first, second = caplog.messages
    assert first != second  # the log holds back a line that equals the last
    for kind in ("nodes", "subscribers"):
        assert f"{kind} added: 'south'; {kind} removed: 'stolen'; {kind} rekeyed: 'north'" in second
    assert second.endswith("sites added: 's'; settings changed: 'late_after'")


def test_a_file_that_is_being_written_is_not_read(network):
    for length in range(0, len(network.first_text), 7):
        network.setup.path.write_text(network.first_text[:length])
        network.reloader.look()
    network.setup.path.write_text(network.first_text)
    assert not look(network)
    assert network.reloader.problem is None


@pytest.mark.parametrize(
    ("settings", "said"),
    [("nodes.near.sit = 1\n", "are not taken"), ("[[[\n", "are not taken"), ('key = "g.key"\n', "restart the gateway")],
)
def test_a_bad_file_is_said_and_the_old_settings_stay(network, tmp_path, settings, said):
    command("keygen", tmp_path / "g")
    assert not rewrite(network, settings)
    assert said in network.reloader.problem
    assert network.setup.expected == {"near": "one-span"}


def test_what_needs_a_restart_is_named_and_the_rest_is_taken(network):
    assert rewrite(network, f'http = "127.0.0.1:1"\n{NEAR}nodes.new.site = "other"\n')
    assert "the change of http needs a restart" in network.reloader.problem
    assert (network.setup.settings.http.port, len(network.setup.expected)) == (7452, 2)

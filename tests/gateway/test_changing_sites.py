"""Verdicts stay true as nodes die, are retired, or rename their points."""

import pytest

from spanwatch.errors import InputError
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.outages import open_outages
from spanwatch_gateway.web.queries import Queries
from support.cluster import metric
from support.network import EPOCH, Network, at
from support.sender import LIMITED, Sender, exceedance, metrics_page, report

SITE = {"site": "one-span"}
RENAMED = LIMITED.replace("mid =", "centre =")


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def tiles(network):
    return [point["name"] for point in Queries(network.setup).sites({})[0]["points"]]


def watched(network):
    return [status.limit.point for status in network.snapshot.limits]


@pytest.mark.parametrize(("silence", "replay", "judged"), [(8, False, 1), (5400, False, 0.1), (5400, True, 1)])
def test_an_open_end_is_when_the_gateway_last_ran_but_for_replays_and_results_under_way(
    network, silence, replay, judged
):
    node = Sender(network)
    node.say(node.hello.model_copy(update={"replay": replay}))
    node.measures(0, 600)
    network.now = 600 + silence
    node.say()
    assert Queries(network.setup).limits(SITE | {"start": str(EPOCH)})[0]["judged"] == pytest.approx(judged)
    assert ("No limit was exceeded" in report(network)) == (judged == 1)


def test_an_unknown_point_is_refused_with_a_suggestion(network):
    Sender(network).measures(0, 10)
    for query in (Queries(network.setup).unjudged, Queries(network.setup).limits):
        with pytest.raises(InputError, match="did you mean 'mid'"):
            query(SITE | {"point": "mdi"})


def test_alerts_and_tiles_follow_a_rename_that_the_gateways_file_lacks(tmp_path):
    (tmp_path / "site.toml").write_text(LIMITED)
    network = Network(tmp_path, '[sites.one-span]\nfile = "site.toml"')
    Sender(network).sees(exceedance(0, 1))
    node = Sender(network, text=RENAMED, run="2")
    for _ in range(2):
        node.stays_live(4)
        assert tiles(network) == watched(network) == ["centre"]
        for name, value in (("limit_judged", 1), ("recent_exceedances", 1), ("largest_exceedance_ratio", 1.25)):
            assert metric(metrics_page(network), f"spanwatch_{name}", point="centre") == pytest.approx(value)
        network.restart_gateway()


def test_a_former_name_keeps_its_tile_and_its_alert_while_a_node_still_uses_it(network):
    Sender(network)
    Sender(network, "far")
    Sender(network, text=RENAMED, run="2")
    assert sorted(tiles(network)) == sorted(watched(network)) == ["centre", "mid"]
    Sender(network, "far", text=RENAMED, run="2")
    assert tiles(network) == watched(network) == ["centre"]


def test_a_retired_node_is_not_missed_sets_no_limit_and_keeps_its_events(network):
    trial = Sender(network, "trial", LIMITED.replace("[points]", "[points]\neast = { x = 20.0, limit = 3 }"))
    trial.measures(0, 4)
    trial.sees(exceedance(2, None, point="east"))
    network.run_until(20)
    assert open_outages(network.db)
    (network.folder / "gateway.toml").write_text('retired = ["trial"]')
    network.setup = load_gateway(network.folder / "gateway.toml")
    network.restart_gateway()
    Sender(network).measures(20, 80)
    trial.say(trial.hello)
    assert list(network.states()) == ["near"]
    assert not open_outages(network.db)
    assert tiles(network) == watched(network) == ["mid"]
    assert "No limit was exceeded" in report(network, "--start", EPOCH + 20)
    (event,) = Queries(network.setup).events({"standing": "1"})
    assert (event["end"], event["known_until"]) == (None, at(4))


def test_a_node_cannot_be_both_expected_and_retired(tmp_path):
    with pytest.raises(InputError, match=r"remove \[nodes.near\]"):
        Network(tmp_path, 'retired = ["near"]\n[nodes.near]\nsite = "one-span"')

"""Sites as large as a settings file can be."""

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.results.events import DISPLACEMENT_LIMIT, Event
from spanwatch.results.output import Output
from spanwatch.results.series import Estimates, rounded
from spanwatch.settings.instrumentation import MOST_PLACES
from spanwatch.settings.loading import LONGEST_NAME
from spanwatch.settings.site import Site
from spanwatch.settings.structures.structure import MOST_MODES
from spanwatch.wire.messages import Heartbeat, Outputs, Reply, SitePart, describe
from spanwatch.wire.metrics import CATALOGUE
from spanwatch.wire.packing import WireError
from spanwatch.wire.site_parts import LARGEST_SITE, SiteAssembly, SiteParts
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_workbench.relay import FAST, SLOW
from support.network import Network, at


def large_site(places, modes):
    """Give a site with that many channels and points, of which half the channels are the gauges of a strain map."""
    rng = np.random.default_rng(0)
    gauges = [f"gauge{number}" for number in range(places // 2)]
    anchors = [f"accelerometer{number}" for number in range(places // 2)]
    points = [f"point{number}" for number in range(places)]

    def numbers(names):
        return dict(zip(names, rng.normal(size=len(names)).tolist(), strict=True))

    channels = {name: {"kind": "strain", "unit": "microstrain"} for name in gauges}
    channels |= {name: {"kind": "acceleration", "unit": "g"} for name in anchors}
    anchor = {"doubt": 0.1, "band": 1.0, "slow": 0.1, "corner": 1.0}
    strain_map = {
        "frequency": 2.0,
        "gauges": gauges,
        "traffic": [rng.normal(size=row + 1).tolist() for row in range(len(gauges))],
        "anchors": {name: anchor | {"weights": numbers(gauges)} for name in anchors},
    }
    shapes = [{"frequency": 2 + 0.1 * number, "shape": numbers([*channels, *points])} for number in range(modes)]
    tables = {"channels": channels, "points": {name: {} for name in points}, "modes": shapes}
    return Site.model_validate({"name": "one-span", **tables, "strain_maps": [strain_map]})


def node_of(network, site, speed=FAST):
    node = network.add("near")
    node.kill()
    node.site, node.speed = describe(site), speed
    node.start()
    return node


def test_a_site_of_megabytes_says_hello_and_its_settings_are_sent_only_once(tmp_path):
    network, site = Network(tmp_path), large_site(128, 200)
    node = node_of(network, site)
    assert len(node.site) > 2**20
    while network.now < 60 and not any(hello.site for hello in last_hellos(network.db).values()):
        network.run_until(network.now + 0.25)
        for _ in range(20):  # a real node sends the next part as soon as it is asked for
            node.transmit(node.delivery.due(network.now))
    assert last_hellos(network.db)["near"].described_site() == site
    node.stop()
    node.sent.clear()
    network.restart_gateway()
    node.start()
    network.run_until(network.now + 3)
    assert last_hellos(network.db)["near"] == node.hello.model_copy(update={"clean_since": node.sent[0][1].clean_since})
    assert not any(isinstance(message, SitePart) for _, message in node.sent)


def test_on_a_slow_link_results_do_not_wait_for_the_settings(tmp_path):
    network = Network(tmp_path)
    node = node_of(network, large_site(64, 100), SLOW)
    node.sees(0, 0.25, kind=DISPLACEMENT_LIMIT.name)
    network.run_until(20)
    assert len(network.events()) == 1
    assert last_hellos(network.db)["near"].site == ""


def test_a_gateway_of_the_first_release_gets_the_settings_in_a_hello(tmp_path):
    node = node_of(Network(tmp_path), large_site(16, 20))
    assert [hello.site for hello in node.delivery.due(0)] == [""]
    node.delivery.receive(Reply(known=True), 0)
    assert node.delivery.due(0) == [node.hello]


def test_a_site_beyond_the_limit_is_refused_by_the_node_and_by_the_gateway(tmp_path):
    node = Network(tmp_path).add("near")
    node.kill()
    node.site = " " * (LARGEST_SITE + 1)
    with pytest.raises(InputError, match="16 MiB at most; list fewer modes"):
        node.start()
    with pytest.raises(WireError, match="16 MiB at most"):
        SiteAssembly("0").add(SitePart(offset=0, total=LARGEST_SITE + 1, data=b""))
    part = SiteParts("{}").at(0)
    with pytest.raises(WireError, match="damaged"):
        SiteAssembly("0").add(part.model_copy(update={"data": part.data[::-1]}))


def test_the_hello_heartbeat_and_batches_of_the_widest_site_are_taken(tmp_path):
    """Every name is as long as it may be, and the samples are noise, which does not compress."""
    network = Network(tmp_path)
    node = network.add("near")
    names = [f"{number:x<{LONGEST_NAME}}" for number in range(MOST_MODES)]
    places = names[:MOST_PLACES]
    kinds = (("displacement", "m"), ("dynamic", "m"), ("velocity", "m/s"), ("moment", "N m"), ("force", "N"))
    series = tuple((name, *kind) for kind in kinds for name in places)
    node.outputs = Outputs(site="one-span", rate=100.0, names=series, variances=(1.0,) * len(series), whole=True)
    node.kill()
    node.start()
    node.transmit(node.delivery.due(0))
    labels = {"": [""], "source": list(map(str, range(32))), "mode": names}
    figures = tuple(
        (metric, label, 1.0) for metric, entry in CATALOGUE.items() for label in labels.get(entry.label, places)
    )
    node.transmit([node.delivery.beat(Heartbeat(time=at(0), figures=figures), 0)])
    noise = np.random.default_rng(0).normal(size=(2, 40, len(series)))
    values, sigmas = rounded(node.outputs.series, noise[0], np.abs(noise[1]))
    block = Estimates(node.outputs.series, 100.0, at(0) // 10**7, values, sigmas, np.zeros(values.shape, np.uint8))
    node.batcher.add(Output((block,), tuple(Event(name, at(0), None, 1.0, 1.0, 1.0, 0) for name in places[:8])))
    node.transmit(node.delivery.live([block], 0) + node.delivery.commit(node.batcher.take(0), {}, 0))
    for _ in range(3):
        network.hub.tick(0, at(0))
        node.transmit(node.delivery.due(0))
    assert node.delivery.unacknowledged == 0
    assert network.snapshot.nodes[0].metrics == figures
    assert not any(name == "refused_messages_total" for name, _ in +network.snapshot.counts)

"""The commands give results in inches and kips on request, and keep a site file's own units."""

import tomllib

import pytest

from spanwatch_workbench.terminal import LiveTables
from support.network import Network
from support.sites import ONE_SPAN, command, table

POINT = 'mid = { x = "46 ft", velocity = true, moment = true, limit = "0.15 in", warning = "0.1 in" }'
SITE = (
    ONE_SPAN.replace("mid = { x = 14.0 }", POINT)
    .replace("[28.0]", '["92 ft"]\nstiffness = "7e9 kip in2"')
    .replace("depth = 0.9", 'depth = "35 in"')
    + 't1 = { kind = "temperature", unit = "degF" }\n'
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("us")
    (folder / "site.toml").write_text(SITE)
    command("simulate", folder / "site.toml", "-o", folder / "record.csv", "--rate", 100, "--duration", 200)
    return folder


def estimated(folder, units):
    """Give what `estimate` printed, and its tables by name."""
    paths = {name: folder / f"{name}.csv" for name in ("output", "events", "exceedances", "temperatures")}
    flags = [part for name, path in paths.items() for part in (f"--{name}", path)]
    printed = command("estimate", folder / "site.toml", folder / "record.csv", *flags, "--units", units)
    return printed, {name: table(path) for name, path in paths.items()}


@pytest.mark.slow
def test_estimate_writes_every_file_in_us_units(folder):
    printed, metric = estimated(folder, "metric")
    _, us = estimated(folder, "us")
    for name, title, us_title, size in [
        ("output", "mid [mm]", "mid [in]", 25.4),
        ("output", "mid sigma [mm]", "mid sigma [in]", 25.4),
        ("output", "mid velocity [mm/s]", "mid velocity [in/s]", 25.4),
        ("output", "mid moment [kN m]", "mid moment [kip ft]", 1.355818),
        ("events", "peak [mm]", "peak [in]", 25.4),
        ("exceedances", "peak", "peak", 25.4),
    ]:
        expected = [float(row[title] or 0) for row in metric[name]]
        assert [size * float(row[us_title] or 0) for row in us[name]] == pytest.approx(expected, rel=1e-6, abs=2e-5)
    assert {row["unit"] for row in us["exceedances"]} == {"in"}
    assert min(float(row["peak"]) for row in us["exceedances"]) > 0.15  # so no warning is among them
    assert "beyond a warning level" in printed

    logged = float(table(folder / "record.csv")[0]["t1"])
    fahrenheit = float(us["temperatures"][0]["fahrenheit [°F]"])
    assert fahrenheit == pytest.approx(logged, abs=1)
    assert float(metric["temperatures"][0]["celsius [°C]"]) == pytest.approx((fahrenheit - 32) / 1.8, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tune", "identify"])
def test_a_rewritten_site_keeps_its_units(folder, name):
    command(name, folder / "site.toml", folder / "record.csv", "-o", folder / "out.toml")
    written = tomllib.loads((folder / "out.toml").read_text())
    assert written["beam"]["spans"] == ["92 ft"]
    assert written["points"] == tomllib.loads(SITE)["points"]
    assert written["channels"]["s1"]["depth"].endswith(" in")


def test_check_speaks_in_either_units(folder):
    assert "point mid: limit 3.81 mm, warning level 2.54 mm" in command("check", folder / "site.toml")
    printed = command("check", folder / "site.toml", "--units", "us")
    for part in ("limit 0.15 in, warning level 0.1 in", "kip ft at rest", ' ft":'):
        assert part in printed
    assert " mm" not in printed


def test_a_warning_is_no_exceedance_in_the_gateway_the_export_the_report_or_the_terminal(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    network = Network(tmp_path, '[sites.one-span]\nfile = "site.toml"')
    network.add("node", level=2.54).sees(1, 2, peak=0.003048, kind="displacement-warning")
    network.run_until(5)
    assert network.snapshot.warnings == {("one-span", "mid"): 1}
    assert not network.snapshot.exceedances

    stored = (tmp_path / "gateway.toml", "--site", "one-span", "--units", "us", "-o", tmp_path / "out")
    command("export", *stored, "--exceedances", tmp_path / "exceedances.csv")
    assert table(tmp_path / "out")[0]["mid [in]"] == "0.100000"
    assert table(tmp_path / "exceedances.csv") == []

    command("report", *stored)
    page = (tmp_path / "out").read_text()
    for part in ("No limit was exceeded", "Warning levels were passed 1 time.", "it is 0.1 in", "0.12 ±", "Limit [in]"):
        assert part in page

    tables = LiveTables("us")
    news = [tables.take(topic, message, 0) for topic, message in network.published]
    assert any("0.12 in, over the warning level" in line for line in news if line)
    assert "mid +0.1000 ± 0.002" in tables.summary(0)

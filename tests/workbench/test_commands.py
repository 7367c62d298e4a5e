import shutil
import subprocess
import sys

import numpy as np
import pytest

from support.formats import START, write_matlab
from support.sites import ONE_SPAN, ROOT, command, nrmse, table


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(ONE_SPAN)
    command("simulate", "site.toml", "-o", "record.csv", "--truth", "truth.csv", "--duration", 40, "--rate", 500)
    return tmp_path


def test_estimate_writes_the_documented_columns(folder):
    command("estimate", "site.toml", "record.csv", "-o", "out.csv", "--events", "events.csv")
    rows, truth = table(folder / "out.csv"), table(folder / "truth.csv")[::5]
    assert list(rows[0]) == ["time", "mid [mm]", "mid sigma [mm]", "mid dynamic [mm]", "mid quality"]
    assert (rows[0]["mid quality"], rows[-1]["mid quality"], rows[123]["time"]) == ("warming", "ok", "1.23")
    found, true = (np.array([float(row["mid [mm]"]) for row in each[300 : len(rows)]]) for each in (rows, truth))
    assert nrmse(found, true) < 0.05
    events = table(folder / "events.csv")
    assert list(events[0])[:6] == ["point", "start", "end", "peak [mm]", "rms [mm]", "peak rms [mm]"]
    assert max(float(event["peak [mm]"]) for event in events) == pytest.approx(np.abs(true).max(), rel=0.04)


def test_a_missing_value_is_an_empty_cell(folder):
    lines = (folder / "record.csv").read_text().splitlines()
    (folder / "record.csv").write_text("\n".join(lines[:5001] + lines[5501:]))
    command("estimate", "site.toml", "record.csv", "-o", "out.csv")
    assert list(table(folder / "out.csv")[1050].values()) == ["10.50", "", "", "", "missing"]


def test_a_failure_leaves_the_earlier_output(folder):
    (folder / "out.csv").write_text("kept")
    with (folder / "record.csv").open("a") as file:
        file.write("40.0,1,x,1,1,1\n")
    assert "line 20002: column 'a2'" in command("estimate", "site.toml", "record.csv", "-o", "out.csv", status=2)
    assert (folder / "out.csv").read_text() == "kept"
    assert "overwritten" in command("estimate", "site.toml", "record.csv", "-o", "record.csv", status=2)


def test_a_unit_that_contradicts_the_site_is_refused(folder):
    (folder / "record.csv").write_text((folder / "record.csv").read_text().replace("a1", "a1 [m/s2]", 1))
    assert "'a1' is in g at the site, but in m/s2" in command(
        "estimate", "site.toml", "record.csv", "-o", "o", status=2
    )


def test_a_name_stays_text_in_a_spreadsheet(folder):
    (folder / "site.toml").write_text(ONE_SPAN.replace("mid =", '"=1+1,\\"x\\"" ='))
    command("estimate", "site.toml", "record.csv", "-o", "out.csv", "--events", "events.csv")
    assert list(table(folder / "out.csv")[0])[1] == '\'=1+1,"x" [mm]'
    assert table(folder / "events.csv")[0]["point"] == '\'=1+1,"x"'


def test_a_node_uses_its_own_channels_and_is_warned_of_parted_sensors(folder):
    node = 'node = "n"\nsite = "site.toml"\n[[sources]]\ntype = "replay"\npath = "record.csv"\nchannels = { a2 = 2 }'
    (folder / "edge.toml").write_text(node)
    command("estimate", "site.toml", "record.csv", "-o", "out.csv", "--node", "edge.toml")
    assert table(folder / "out.csv")[-1]["mid quality"] == "dynamic-only"
    assert "span 1 are apart" in command("check", "edge.toml")
    assert "are apart" not in command("check", "site.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('lisen = "tcp://127.0.0.1:7450"', "did you mean 'listen'?"),
        ('listen = "7450"', "is no address"),
        ('listen = "tcp://0.0.0.0:7450"', "open to the network"),
        ('nod = "n"\nsite = "site.toml"\nsources = []', "did you mean 'node'?"),
        ('node = "n"\nsite = "site.toml"\n[[sources]]\ntype = "replai"\npath = "x"', "did you mean 'replay'?"),
        ('node = "n"\nsite = "site.toml"\n[[sources]]\ntype = "replay"\npath = "x"', "x: cannot be read"),
        ("", "is empty"),
    ],
)
def test_check_names_the_mend(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(ONE_SPAN)
    (tmp_path / "file.toml").write_text(text)
    assert message in command("check", tmp_path / "file.toml", status=2)


def test_the_example_files_pass_check(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path, dirs_exist_ok=True)
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--duration", 2)
    for path in tmp_path.rglob("*.toml"):
        assert command("check", path).endswith(": ok\n")


@pytest.mark.parametrize(
    ("module", "heavy"), [("spanwatch_workbench.cli", "numpy"), ("spanwatch_gateway.daemon", "numba")]
)
def test_light_parts_stay_light(module, heavy):
    assert (
        subprocess.run([sys.executable, "-c", f"import sys, {module}; sys.exit({heavy!r} in sys.modules)"]).returncode
        == 0
    )


def test_the_example_of_the_python_api_runs(folder, capsys):
    exec((ROOT / "docs" / "python.md").read_text().split("```python")[1].split("```")[0], {})
    lowest = min(float(row["mid [mm]"]) for row in table(folder / "truth.csv"))
    assert float(capsys.readouterr().out.split()[2]) == pytest.approx(lowest, rel=0.04)


def cut_into_hours(folder):
    """Cut the record into three overlapping files, in a folder of their own."""
    header, *lines = (folder / "record.csv").read_text().splitlines()
    (folder / "hours").mkdir()
    for number, first in enumerate(range(0, len(lines), 7000)):
        (folder / "hours" / f"{number}.csv").write_text("\n".join([header, *lines[first : first + 7100], ""]))


def test_several_files_or_their_folder_give_what_the_whole_record_gives(folder):
    cut_into_hours(folder)
    command("estimate", "site.toml", "record.csv", "-o", "whole.csv")
    command("estimate", "site.toml", "hours/2.csv", "hours/0.csv", "hours/1.csv", "-o", "parts.csv")
    assert (folder / "parts.csv").read_text() == (folder / "whole.csv").read_text()
    assert "3 files\nrate:    500 Hz\nstart:   0 s\nlength:  20000 rows" in command("inspect", "hours")
    assert "overwritten" in command("convert", "hours", "-o", "hours/1.csv", status=2)
    assert "overwritten" in command("emulate", "windaq", "hours", "-o", "hours/1.csv", status=2)
    assert "overwritten" in command("tune", "site.toml", "hours", "-o", "hours/1.csv", status=2)


@pytest.mark.parametrize("path", ['"hours"', '["hours/1.csv", "hours/0.csv", "hours/2.csv"]'])
def test_a_replay_plays_several_files(folder, path):
    cut_into_hours(folder)
    source = f'[[sources]]\ntype = "replay"\npath = {path}\nspeed = 0\nzone = "-05:00"\n'
    (folder / "edge.toml").write_text(f'node = "n"\nsite = "site.toml"\nstate = "state"\n{source}')
    command("record", "edge.toml", "--duration", 35, "-o", "out.csv")
    assert len(table(folder / "out.csv")) == 3500
    assert "overwritten" in command("record", "edge.toml", "--duration", 1, "-o", "hours/1.csv", status=2)


def test_estimate_says_how_many_lost_samples_it_bridged(folder):
    assert "bridged" not in command("estimate", "site.toml", "record.csv", "-o", "out.csv")
    lines = (folder / "record.csv").read_text().splitlines()
    (folder / "record.csv").write_text("\n".join(lines[:5001] + lines[5003:]))
    said = command("estimate", "site.toml", "record.csv", "-o", "out.csv")
    assert f"; {2 * lines[0].count(',')} lost samples bridged" in said


@pytest.mark.parametrize(("zone", "utc"), [("Europe/Oslo", "07:30"), ("-05:00", "14:30"), ("UTC+0530", "04:00")])
def test_a_zone_is_a_name_or_an_offset(tmp_path, zone, utc):
    days = 719_529 + (START + 0.5 + np.arange(50) / 10) / 86_400
    path = write_matlab(tmp_path / "record.mat", {"t": days, "a": np.ones(50)})
    assert f"2031-04-17 {utc}:00" in command("inspect", path, "--zone", zone)
    assert "is no zone" in command("inspect", path, "--zone", f"{zone}/..", status=2)

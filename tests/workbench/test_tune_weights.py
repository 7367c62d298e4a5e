"""`tune` learns the influence lines, and known trucks calibrate them."""

import re
from dataclasses import replace

import numpy as np
import pytest

import spanwatch
from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.results.quality import quality_text
from spanwatch_workbench.simulator.true_trucks import first_in_each_direction
from support.sites import ONE_MODE, ONE_SPAN, command, samples_of, site_of, table
from support.truss import truss
from support.weighed_deck import RATE, output_of, rows_of, traffic, tuning_with

pytestmark = pytest.mark.slow


def test_from_relative_weights_to_kilonewtons_which_a_later_tuning_keeps(tmp_path):
    site, record, known, tuned, found = (tmp_path / name for name in ("s.toml", "r.csv", "k.csv", "t.toml", "v.csv"))
    estimate = ["estimate", tuned, record, "-o", tmp_path / "out.csv", "--vehicles", found]
    site.write_text(ONE_SPAN)
    command("simulate", site, "-o", record, "--trucks", known, "--duration", 150, "--rate", 100)
    true = table(known)
    assert "tune the site on a record with trucks" in command("estimate", site, *estimate[2:], status=2)

    assert "weights are relative" in command("tune", site, record, "-o", tuned)
    assert f"; {len(true)} trucks" in command(*estimate)
    assert {(row["gross [kN]"], row["y [m]"], row["quality"].split("+")[0]) for row in table(found)} == {
        ("", "", "relative")
    }
    assert np.median([float(row["relative"]) for row in table(found)]) == pytest.approx(1, abs=0.05)

    assert "the median truck weighs" in command("tune", tuned, record, "-o", tuned, "--trucks", known)
    assert "influence lines are kept" in command("tune", tuned, record, "-o", tuned)
    assert "trucks: weighed in kN on s1, s2, s3" in command("check", tuned)
    command(*estimate)
    true.sort(key=lambda row: float(row["time"]))
    for column in ("gross [kN]", "speed [km/h]"):
        assert [float(row[column]) for row in table(found)] == pytest.approx(
            [float(row[column]) for row in true], rel=0.06
        )


def test_mistaken_known_trucks_are_named_and_left_out():
    samples, trucks = traffic(3, 200, text=ONE_SPAN)
    first, *others = first_in_each_direction(trucks, 4)
    wrong = [replace(first, gross=2 * first.gross, name="doubled"), replace(first, time=2 * SECOND, name="early")]
    tuning = tuning_with(site_of(f"{ONE_SPAN}[weighing]\nlimit = 400"), samples, [*wrong, *others, others[0]])
    said = "\n".join(tuning.warnings)
    for words in ("doubled is not used, as its weight", "early is not used, as no truck", "names the same truck"):
        assert words in said
    assert tuning.weighing.scatter < 0.03


@pytest.mark.parametrize("offset", [20, -30])
def test_a_list_by_another_clock_is_refused_though_some_times_meet_a_truck(offset):
    samples, trucks = traffic(3, 200, text=ONE_SPAN)
    known = [replace(each, time=each.time + offset * SECOND) for each in first_in_each_direction(trucks[3:])]
    with pytest.raises(InputError, match=re.escape(f"if {-offset:+} s were added")):
        tuning_with(site_of(ONE_SPAN), samples, known)


def test_known_trucks_that_are_all_missed_are_refused():
    samples, _ = traffic(3, 200, text=ONE_SPAN)
    channels = dict(zip(samples.channels, samples.values.T, strict=True))
    with pytest.raises(InputError, match="by the record's own clock"):
        spanwatch.tune(site_of(ONE_SPAN), channels, RATE, trucks=[(5000, 300e3)])
    with pytest.raises(InputError, match="in N, not in kN"):
        spanwatch.tune(site_of(ONE_SPAN), channels, RATE, trucks=[(11, 300)])
    with pytest.raises(InputError, match="no strain gauge"):
        spanwatch.tune(site_of(ONE_MODE.format(frequency=3)), {"a1": channels["a1"]}, RATE, trucks=[(11, 300e3)])


def test_the_measured_train_is_one_vehicle_at_its_speed():
    """The middle chords of eight panels follow the moments at the joints opposite, three panels from each end."""
    text = 'name = "truss"\nbeam = { spans = [47.24], frequency = 5.4 }\npoints.mid.x = 23.62\n[channels]\n'
    text += 'm = { kind = "displacement", unit = "mm", x = 23.62 }\n'
    for name, panels in (("S25", 3), ("S26", 5)):
        text += f'{name} = {{ kind = "strain", unit = "microstrain", x = {47.24 * panels / 8}, depth = 3.0 }}\n'
    records = {}
    for speed in (40, 70):
        strain, deflection = truss(speed, ["S25", "S26"])
        records[speed] = samples_of(["m", "S25", "S26"], 250, np.column_stack([deflection, strain]))
    tuning = tuning_with(site_of(text), records[40])
    assert any("taken for trains" in each for each in tuning.warnings)
    for speed, record in records.items():
        (train,) = rows_of(output_of(tuning.site, record))
        assert 3.6 * train.speed == pytest.approx(speed, rel=0.1)
        assert train.relative == pytest.approx(1, abs=0.06)
        assert quality_text(train.quality) == "relative"

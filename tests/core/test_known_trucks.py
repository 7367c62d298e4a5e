"""A list of known trucks reads alike however it was saved, and a mistake in it is named."""

import random
from zoneinfo import ZoneInfo

import pytest

from spanwatch.errors import InputError
from spanwatch.records.record import ReadOptions
from spanwatch.records.trucks import read_trucks


def read(tmp_path, content, **options):
    path = tmp_path / "trucks.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(each.time / 1e9, round(each.gross / 1e3, 1)) for each in read_trucks(path, ReadOptions(**options))]


@pytest.mark.parametrize(
    "content",
    [
        "time,gross [kN]\n12,392.3\n40.5,250\n",
        "\ufeffTime (s);Gross weight (kN);Plate\r\n12;392,3;AB 1\r\n;;\r\n40,5;250;\r\n",
        "time\tgross [kN]\n12\t392.3\n40.5\t250".encode("utf-16"),
        '# weighbridge\nsep=,\n"plate","GVW [t]","time"\n"a, b",40,12\nc,25.49,40.5\n',
        "time gross_kg\n12 40000\n40.5 25490\r",
        "time [ms],gross [kip]\n12000,88.19\n40500,56.2\n",
        "time,gross [kN],speed [km/h],quality\n12,40 t,70,ok\n20,,70,relative\n40.5,250\n",
    ],
)
def test_a_list_reads_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == [(12, 392.3), (40.5, 250)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,gross [kN]\n2030-02-01T11:00:00Z,300", {}),
        ("time,gross [kN]\n2030-02-01 12:00:00+01:00,300", {"zone": ZoneInfo("Asia/Tokyo")}),
        ("date,time,gross [kN]\n01/02/2030,12:00:00,300", {"zone": ZoneInfo("Europe/Oslo"), "dates": "dmy"}),
        ("time,gross [kN]\n1896174000,300", {}),
    ],
)
def test_dates_are_read_as_a_records_are(tmp_path, content, options):
    assert read(tmp_path, content, **options) == [(1_896_174_000, 300)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("12,300\n", "must name the columns"),
        ("time,gross\n12,300\n", "has no unit of weight"),
        ("time,gross [tons]\n12,30\n", "has no unit of weight"),
        ("time,gross [kN]\n", "has 0 trucks"),
        ("time,gross [kN]\n12,300\n13,-5\n", "line 3: '-5' in kN is no weight"),
        ("time,gross [kg]\n12,40\n", "line 2: '40' in kg is no weight"),
        ("time,gross [kN]\n12,300,5\n", "line 2: it has more cells"),
        ("time;gross [lb]\n12;80,000\n", "decimal comma or one for thousands"),
        ("time,gross [kN]\n12:00:05,300\n", "has no date"),
        ("time,gross [kN]\n01/02/2030 12:00,300\n", "--dates"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_mistake_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_damaged_list_is_read_or_refused_clearly(tmp_path):
    rng = random.Random(0)
    outcomes = set()
    for _ in range(500):
        content = bytearray(rng.choice([b"time,gross [kN]\n12,392.3\n", b"date;time;mass_t\n1.2.2030;12:00:01;39,2\n"]))
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(content))
            content[place : place + rng.randint(0, 3)] = rng.choice(
                [b"", b'"', b",", b"\n", b"e99", b"\xff", b"[", b" "]
            )
        try:
            outcomes.add(all(gross > 0 for _, gross in read(tmp_path, bytes(content))))
        except InputError as error:
            outcomes.add("trucks.csv" in str(error) and "refused")
    assert outcomes == {True, "refused"}

"""Fuzz one of the parsers with atheris: `python tests/soak/fuzz.py TARGET -max_total_time=180`.

A parser may refuse its input with its own error. Anything else, a hang or runaway memory is a finding.
"""

import gzip
import logging
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["spanwatch.records", "spanwatch.wire", "spanwatch_edge.sources"]):
    from spanwatch.errors import InputError
    from spanwatch.records.binary import matlab, miniseed, tdms, uff, workbook  # noqa: F401 (to instrument them)
    from spanwatch.records.reader import open_record
    from spanwatch.records.record import Column, ReadOptions
    from spanwatch.records.survey import survey
    from spanwatch.results.series import Estimates
    from spanwatch.wire import messages
    from spanwatch_edge.sources.dataq import protocol as dataq
    from spanwatch_edge.sources.dataq import session as dataq_session
    from spanwatch_edge.sources.microstrain import aspp
    from spanwatch_edge.sources.microstrain import session as microstrain_session
    from spanwatch_edge.timing.device_clock import Now
    from spanwatch_workbench.emulators.windaq import Layout

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import formats

FOLDER = Path(tempfile.mkdtemp(prefix="spanwatch-fuzz-"))
RAMP = np.arange(8.0)
SHEET = "xl/worksheets/sheet1.xml"
OUTPUTS = messages.Outputs(site="s", rate=100.0, names=(("p", "displacement", "m"),), variances=(1.0,), whole=True)


def record(data):
    (FOLDER / "record").write_bytes(data)
    with suppress(InputError):
        survey(open_record(FOLDER / "record", ReadOptions(100.0 if len(data) % 4 == 0 else None)))


def text_seeds():
    rows = "".join(f"{i / 100},{i},1.5\n" for i in range(6))
    yield "time [s],a [g],b\n" + rows
    yield rows.replace(",", ";").replace(".", ",")
    yield "Date,Time,a\n20.01.2030,12:00:00.0,1\n20.01.2030,12:00:00.5,2\n"
    yield '"TOA5"\n"TIMESTAMP","RECORD","a"\n"TS","RN","g"\n"","",""\n"2030-01-20 12:00:00",1,2\n'
    yield "LabVIEW Measurement,\nY_Unit_Label,g\nDelta_X,0.01\nX_Value,a,b\n" + rows
    yield "FILE_INFO\nTimeFormat,Relative\nStartTime,01/20/30 1:00:00\na,T,25Hz\nDATA_START\nTime,a,b\n" + rows


def windaq_seeds():
    for high in (False, True):
        layout = Layout([Column("a", "V"), Column("b")], np.ones(2), 100.0, high, [(0, 0), (4, 9)])
        yield layout.header(10**9, 32, 10**9 + 10) + bytes(range(32)) + layout.trailer()


def written(write, *arguments, **named):
    """Give the bytes of a file that one of the formats' writers makes."""
    (FOLDER / "seed").unlink(missing_ok=True)
    write(FOLDER / "seed", *arguments, **named)
    return (FOLDER / "seed").read_bytes()


def tdms_seeds():
    scale = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    first = [("g", "a", RAMP, formats.timing(100) | scale), ("h", "b", RAMP, formats.timing(40))]
    yield written(formats.write_tdms, first, [("g", "a", RAMP, formats.timing(100, 5))])
    stamps = formats.DATE + np.arange(len(RAMP)) * np.timedelta64(10, "ms")
    for times in (stamps, RAMP / 100):
        yield written(formats.write_tdms, [("g", "Time", times, {}), ("g", "a", RAMP, {})])


def miniseed_seeds():
    for version in (2, 3):
        pieces = [("Z", 100, 0, RAMP), ("N", 40, 0, RAMP), ("Z", 100, 0.04, RAMP + 4), ("Z", 100, 9, RAMP)]
        yield written(formats.write_miniseed, pieces, version)


def matlab_seeds():
    table = np.column_stack([RAMP / 100, RAMP**2])
    yield written(formats.write_matlab, {"t": RAMP / 100, "a": RAMP, "s": {"fs": 50, "data": RAMP, "unit": "g"}})
    yield written(formats.write_matlab, {"data": table, "names": np.array(["time", "a"], object)})
    yield written(formats.write_matlab, {"data": table}, format="4")
    yield gzip.compress(written(formats.write_matlab, {"data": table}, do_compression=True))


def uff_seeds():
    for binary in (False, True):
        yield written(formats.write_uff, [("a", 100, RAMP), ("b", 50, RAMP)], binary)


def sheet(data):
    """The input is a sheet's XML, as the archive's check sums would keep the fuzzer out."""
    with zipfile.ZipFile(FOLDER / "seed") as seed, zipfile.ZipFile(FOLDER / "book", "w") as book:
        for name in seed.namelist():
            book.writestr(name, data if name == SHEET else seed.read(name))
    record((FOLDER / "book").read_bytes())


def sheet_seeds():
    written(formats.write_workbook, {"s": [["time", "a [g]"], *([formats.serial_date(i / 256), i] for i in range(5))]})
    with zipfile.ZipFile(FOLDER / "seed") as seed:
        yield seed.read(SHEET)


def folder(data):
    """Each part of the input is a file. Whatever they hold, the record's times must rise."""
    with tempfile.TemporaryDirectory(dir=FOLDER) as name, suppress(InputError):
        for number, part in enumerate(data.split(b"|")[:5]):
            Path(name, f"{number}.csv").write_bytes(part)
        opened = open_record(Path(name), ReadOptions(100.0 if len(data) % 4 == 0 else None))
        blocks = [times for times, _ in opened.read(range(len(opened.columns)))]
        assert (np.diff(np.concatenate(blocks)) > 0).all()


def folder_seeds():
    yield "t,a,b\n0,1,2\n.01,2,3\n.02,3,4\n|t,b,a\n.02,4,3\n.03,5,4\n.04,6,5\n|t,a\n.054,1\n.064,2\n.074,3\n"
    yield "a,b\n1,2\n2,1\n|b,a\n3,4\n2,1\n\n\n\n"


def base_station(data):
    """Most pieces get a valid frame around them, or the check sums would keep the fuzzer out."""
    session = microstrain_session.Session({"a": (101, 1), "b": (101, 3)}, 1.0, True, Counter())
    for i, piece in enumerate(data.split(b"|")):
        if len(piece) in range(2, 255) and piece[0] % 4:
            version, address = piece[0] % 4, aspp.BASE if piece[1] == aspp.SUCCESS else 101
            piece = aspp.Frame(version, 7 if version == 1 else 8, piece[1], address, piece[2:], -40, -50).encode()
        now = Now(3.0 * i, 1_700_000_000 * 10**9 + 3 * i * 10**9)
        session.receive(piece, now)
        session.due(now)


def base_station_seeds():
    yield b"\x01\x1a" + bytes.fromhex("0005692200076553f100000000003fc00000c0100000")
    yield (
        b"\x01\x31\xbe\xad\x01"
        + bytes.fromhex("6553f10000000000")
        + b"|\x01\x04"
        + bytes.fromhex("0201710200093fc00000")
    )
    yield b"\x03\x11" + bytes.fromhex("003c0001020301")


def instrument(data):
    wanted = {"a": 1, "b": 2}, 1000.0, None, Counter()
    echoes = [
        "info 1 4108",
        "info 2 87",
        "encode 0",
        "ps 2",
        "slist 0 0",
        "slist 1 1",
        "filter * 1",
        "srate 750",
        "dec 80",
        "deca 1",
    ]
    ethernet, serial = (
        dataq_session.EthernetSession(*wanted).open(7, "127.0.0.1", 1),
        dataq_session.SerialSession(*wanted).open(),
    )
    greetings = (
        [dataq.Reply(7, text).encode() for text in ("connected", *echoes)],
        [f"{t}\r".encode() for t in ("stop", *echoes[:6], "slist 2 8", "slist 3 10", "reset 1", *echoes[6:])] + [b""],
    )
    for session, greeting in zip((ethernet, serial), greetings, strict=True):
        with suppress(dataq.DeviceError):
            for i, piece in enumerate(greeting[: len(data) % 20 + 4] + data.split(b"|")):
                session.receive([piece], Now(0.3 * i, i * 300_000_000))
                session.due(0.3 * i)


def instrument_seeds():
    yield b"|".join(dataq.Data(7, 8 * i, bytes(16)).encode() for i in range(7)) + b"|stop 01"


def wire(data):
    with suppress(messages.WireError):
        if isinstance(message := messages.decode(data, messages.FROM_NODE), messages.Live):
            message.estimates(OUTPUTS)
    with suppress(messages.WireError):
        content = messages.decode(data, messages.CONTENT)
        assert all(block.estimates(content.outputs).end for block in content.blocks if block.first > 0)


def wire_seeds():
    block = Estimates(OUTPUTS.series, 100.0, 5, *np.ones((2, 3, 1), np.float32), np.zeros((3, 1), np.uint8))
    yield messages.encode(messages.Live.of(block))
    yield messages.encode(messages.Content(outputs=OUTPUTS, blocks=(messages.Block.of(block),)))
    yield messages.encode(
        messages.Hello(node="n", spool="1", run="2", outputs=OUTPUTS, site="{}", settings="3", channels=())
    )


TARGETS = {
    "text": (record, text_seeds),
    "windaq": (record, windaq_seeds),
    "tdms": (record, tdms_seeds),
    "miniseed": (record, miniseed_seeds),
    "matlab": (record, matlab_seeds),
    "uff": (record, uff_seeds),
    "workbook": (sheet, sheet_seeds),
    "folder": (folder, folder_seeds),
    "microstrain": (base_station, base_station_seeds),
    "dataq": (instrument, instrument_seeds),
    "wire": (wire, wire_seeds),
}

if __name__ == "__main__":
    target, seeds = TARGETS[sys.argv[1]]
    (corpus := FOLDER / "corpus").mkdir()
    for number, seed in enumerate(seeds()):
        (corpus / str(number)).write_bytes(seed.encode() if isinstance(seed, str) else seed)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    limits = ["-timeout=10", "-rss_limit_mb=1000", f"-artifact_prefix={FOLDER}/"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, *sys.argv[2:]], target)
    atheris.Fuzz()

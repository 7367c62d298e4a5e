"""`spanwatch emulate` plays a record as one of the supported instruments."""

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwatch.errors import InputError
from spanwatch_workbench.commands import options
from spanwatch_workbench.stopping import stop_on_signals

if TYPE_CHECKING:
    from spanwatch.settings.addresses import Address

_HEADROOM = 1.25  # times a column's largest value, which WinDaq's range must hold without clipping
_WRITE_INTERVAL = 0.01  # s between the turns of the WinDaq emulator

_listen = click.option("--listen", metavar="ADDRESS", help="A loopback address and port.")
_pty = click.option("--pty", type=options.FILE, metavar="LINK", help="Be a serial port instead, which LINK leads to.")


def _playback_options(faults: str) -> options.Decorator:
    """Give the arguments that all three emulators share. `faults` lists this one's faults for the help."""
    return options.together(
        options.records,
        options.rate,
        options.dates,
        options.zone,
        click.option(
            "--start", type=options.Number(0, 4e9), metavar="EPOCH", help="When the record begins. [default: now]"
        ),
        click.option("--drift", type=options.Number(-1000, 1000), default=0.0, metavar="PPM", help="Of its clock."),
        click.option(
            "--fault", "faults", multiple=True, metavar="NAME[@T[+D]]", help=f"From T for D seconds: {faults}."
        ),
    )


@click.group()
def emulate() -> None:
    """Play a record as an instrument, in real time, until the record ends."""


class _Player:
    """A player opens the record that the shared arguments name, and keeps its time. `device_rate` is in Hz."""

    def __init__(self, given: dict[str, Any], known_faults: tuple[str, ...], device_rate: float | None) -> None:
        self._should_stop = stop_on_signals()
        from spanwatch.records.reader import open_record
        from spanwatch.records.record import ReadOptions
        from spanwatch_workbench.emulators.playback import Faults, Playback
        from spanwatch_workbench.emulators.serving import elapsed_since

        record = open_record(given["record_files"], ReadOptions(given["rate"], given["dates"], given["zone"]))
        self.record = record
        blocks = record.read(range(len(record.columns)))
        self.playback: Playback = Playback(blocks, record.rate, device_rate or record.rate)
        faults = Faults.parse(given["faults"], known_faults)
        drift = 1e-6 * given["drift"]
        self.common = self.playback, faults, drift  # the first arguments of every emulator
        self.zero: float = given["start"] or time.time()  # s since 1970: when the record begins
        self.elapsed = elapsed_since(self.zero)

    def is_over(self) -> bool:
        return self._should_stop() or self.playback.ended


def _address(text: str) -> "Address":
    from spanwatch.settings.addresses import parse_address

    try:
        return parse_address(text)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None


@emulate.command()
@_playback_options(
    "lose, repeat, reorder, wrap, overflow, silence, half-rate, old-firmware, "
    "stray-nul, lose-byte, extra-byte, lose-word, no-counter, counting"
)
@_listen
@_pty
def dataq(listen: str | None, pty: Path | None, **given: Any) -> None:
    """A DI-4108, at 127.0.0.1:51235 unless told otherwise. Its inputs are the record's columns, in volts."""
    from spanwatch_workbench.emulators import dataq, serving

    player = _Player(given, dataq.FAULTS, None)
    ethernet = dataq.EthernetEmulator(*player.common)
    with closing(
        serving.Terminal(pty) if pty else serving.Datagrams(_address(listen or "127.0.0.1:51235"), ethernet)
    ) as line:
        serving.serve(dataq.SerialEmulator(*player.common) if pty else ethernet, line, player.elapsed, player.is_over)


@emulate.command()
@_playback_options("lose, repeat, reorder, late, noise, silence, mute, beacon-off, low-battery")
@_listen
@_pty
@click.option("--device-rate", type=options.Number(1, 8192), default=256.0, metavar="HZ", help="The nodes' rate.")
@click.option("--framing", type=click.IntRange(1, 3), default=1, help="The ASPP version.")
def microstrain(listen: str | None, pty: Path | None, device_rate: float, framing: int, **given: Any) -> None:
    """A base station, at 127.0.0.1:5000 unless told otherwise. Nodes 101, 102, ... have three columns each."""
    from spanwatch_workbench.emulators import microstrain, serving

    player = _Player(given, microstrain.FAULTS, device_rate)
    base = microstrain.BaseEmulator(*player.common, device_rate, framing, round(player.zero * 1e6) * 1000)
    with closing(serving.Terminal(pty) if pty else serving.Stream(_address(listen or "127.0.0.1:5000"))) as line:
        serving.serve(base, line, player.elapsed, player.is_over)


@emulate.command()
@_playback_options("pause, rotate, vanish, target-size, lagging-header, preallocate, crash")
@options.output
@click.option("--bits", type=click.Choice(["14", "16"]), default="16", help="Of a sample.")
def windaq(output: Path, bits: str, **given: Any) -> None:
    """WinDaq, recording to a file."""
    import numpy as np

    from spanwatch_workbench.emulators import windaq

    options.refuse_overwriting([*given["record_files"]], [output])
    player = _Player(given, windaq.FAULTS, None)
    record = player.record
    blocks = record.read(range(len(record.columns)))
    largest = np.max([np.nan_to_num(np.abs(values)).max(axis=0) for _, values in blocks], axis=0)
    full_scale = 2 ** np.ceil(np.log2(_HEADROOM * largest + 1e-9))
    layout = windaq.Layout(record.columns, full_scale, record.rate, bits == "16")
    try:
        with closing(windaq.WindaqEmulator(*player.common, layout, output, player.zero)) as recorder:
            while not player.is_over():
                time.sleep(_WRITE_INTERVAL)
                now = player.elapsed()
                if now >= 0:
                    recorder.due(now)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None

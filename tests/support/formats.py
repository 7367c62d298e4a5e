"""Write records in the binary formats, with their libraries' own writers where they have them."""

import numpy as np

DATE = np.datetime64("2031-04-17T09:30:00", "us")
START = 1_934_184_600  # the same, in s since 1970


class SerialDate(float):
    """A workbook shows this number of days as a date."""


def serial_date(seconds):
    return SerialDate(25_569 + (START + seconds) / 86_400)


def timing(rate, seconds=0):
    """Give a TDMS waveform's properties. It begins `seconds` after DATE."""
    return {"wf_increment": 1 / rate, "wf_start_time": DATE + np.timedelta64(round(seconds * 1e6), "us")}


def write_tdms(path, *segments):
    """Each segment lists its channels as group, name, values and properties."""
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path)) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject(*channel) for channel in segment])
    return path


def write_miniseed(path, pieces, version=2):
    """Each piece is a direction, a rate, a start in seconds after DATE, and whole numbers."""
    from pymseed import DataEncoding, MS3Record

    with path.open("wb") as file:
        for direction, rate, seconds, values in pieces:
            record = MS3Record()
            record.sourceid = f"FDSN:XX_PIER__H_N_{direction}"
            record.formatversion = version
            record.reclen = 512
            record.encoding = DataEncoding.STEIM2
            record.samprate = rate
            record.starttime = START * 10**9 + round(seconds * 1e9)
            file.writelines(record.generate(np.asarray(values, np.int32), "i"))
    return path


def write_matlab(path, variables, **options):
    from scipy.io import savemat

    savemat(path, variables, appendmat=False, **options)
    return path


def write_uff(path, functions, binary=False, function_type=1):
    """Each function is a name, a rate and values, which are written in single precision as instruments do."""
    with path.open("wb") as file:
        for node, (name, rate, values) in enumerate(functions, 1):
            lines = [
                "    -1",
                f"    58b{1:6}{2:6}{11:12}{4 * len(values):12}{0:6}{0:6}{0:12}{0:12}" if binary else "    58",
                name,
                *["NONE"] * 4,
                f"{function_type:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}",
                f"{2:10}{len(values):10}{1:10}{0:13.5E}{1 / rate:13.5E}{0:13.5E}",
            ]
            for kind, unit in ((17, "s"), (12, "g"), (0, "NONE"), (0, "NONE")):
                lines.append(f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}")
            if not binary:
                lines += ["".join(f"{value:13.5E}" for value in values[i : i + 6]) for i in range(0, len(values), 6)]
            file.write("".join(f"{line}\r\n" for line in lines).encode())
            if binary:
                file.write(np.asarray(values, "<f4").tobytes())
            file.write(b"    -1\r\n")
    return path


def write_workbook(path, sheets):
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet, value):
        if not isinstance(value, SerialDate):
            return value
        dated = WriteOnlyCell(sheet, float(value))
        dated.number_format = "dd/mm/yyyy hh:mm"
        return dated

    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
    return path

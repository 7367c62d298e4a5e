"""Tell a binary format by a file's first bytes."""

import re

from spanwatch.system.text import detect_encoding

TDMS = "NI TDMS"
MINISEED = "miniSEED"
MATLAB = "MATLAB"
UFF = "UFF 58"

_READABLE = {
    TDMS: rb"TDSm.\0\0\0",
    # Version 2 has no mark: it has a sequence number, a quality letter, the codes, and a time of day in binary.
    MINISEED: rb"MS\x03|[\d \0]{6}[DRQM][ \0][ -~\0]{12}.{4}[\0-\x17][\0-\x3b][\0-\x3c]",
    MATLAB: rb"MATLAB 5\.0 MAT-file|.{124}(?:\0\x01IM|\x01\0MI)",
    # The lookahead tells it from a column of whole numbers that happens to begin with -1.
    UFF: rb"(?:\xef\xbb\xbf)?\s*    -1 *[\r\n]+(?:    58b|[ \d]{5}\d *[\r\n](?![\s\d.,+-]*\Z))",
}
_CARD_CONVERT = "convert it to TOA5 with CardConvert, which comes with LoggerNet and PC400"
_UNREADABLE = {
    rb'"TOB1"': f"is a Campbell TOB1 file; {_CARD_CONVERT}",
    rb'"TOB2"': f"is a Campbell TOB2 file; {_CARD_CONVERT}",
    rb'"TOB3"': f"is a Campbell TOB3 file; {_CARD_CONVERT}",
    rb"MULTI_STREAM_FILE": "is a Dewesoft file; export it from DewesoftX as text, MATLAB or UFF",
    rb"\x1a\x45\xdf\xa3.{0,64}mide": "is an enDAQ recording; export it as CSV with enDAQ Lab or ideexport",
    rb"MATLAB 7\.3 MAT-file": "is a MATLAB v7.3 file, which is HDF5; in MATLAB, load it and save it with '-v7'",
    rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": (
        "is an HDF5 file, whose layout is up to its writer; export the channels as CSV, as with h5py or HDFView"
    ),
    rb"(?:\xff\xfe)?(?: \0){4}-\x001\0(?:[ \r\n]\0)+(?:5\x008|1\x005\x001|1\x006\x004)\0(?:[ \r\n]\0)+[A-Za-z]": (
        "is a universal file (UFF) in UTF-16; save it as ASCII"
    ),
    rb"TDSh.\0\0\0": "is the index of an NI TDMS file; name the .tdms file itself",
    rb"\d{6}V 0(?:05|08|10)": "is a full SEED volume; take the miniSEED out of it with rdseed",
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": (
        "is an old Excel workbook (.xls), one with a password, or another Office file; save it as .xlsx or CSV"
    ),
    rb"BZh\d1AY&SY|\xfd7zXZ\0|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": (
        "is an archive other than gzip or zip; unpack it first"
    ),
}
_CATMAN = rb"[\x92-\x9c]\x13"  # its format's version, from 5010 on, as a little-endian number
_MATLAB_4 = rb"(?:[\0\x0a\x14\x1e\x28\x32\x33]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0)[A-Za-z]\w*\0"

_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # without zeros, as loggers pad text with them
_MOST_CONTROL = 0.02  # share of a text's characters; random bytes have a tenth


def readable_format(head: bytes) -> str | None:
    """Return the format of a file that begins with `head`, if it is one that a library reads."""
    if re.match(_MATLAB_4, head, re.DOTALL):
        return MATLAB
    return next((name for name, pattern in _READABLE.items() if re.match(pattern, head, re.DOTALL)), None)


def export_advice(head: bytes) -> str | None:
    """Name the format of a file that begins with `head` and say how to export it, if it is known and not read."""
    return next((advice for pattern, advice in _UNREADABLE.items() if re.match(pattern, head, re.DOTALL)), None)


def binary_advice(head: bytes) -> str | None:
    """Say what to do with a file of no other known format that begins with `head`, or return None if it is text."""
    if re.match(_CATMAN, head):
        return "is a catman binary file; export it from catman as ASCII with channel information, MATLAB or UFF 58"
    text = head.decode(detect_encoding(head), errors="replace")
    if len(_CONTROL.findall(text)) > _MOST_CONTROL * len(text):
        return "is a binary file of no known format; export it as CSV with the program that wrote it"
    return None

"""Open a record's bytes or lines, through zip or gzip, in constant memory."""

import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from spanwatch.errors import InputError
from spanwatch.records.libraries import guarded, library_errors
from spanwatch.system.text import detect_encoding

WORKBOOK = "Excel"
LONGEST_LINE = 2**16  # characters
_CHUNK = 2**20  # characters
_GZIP_MAGIC = b"\x1f\x8b\x08"
_ZIP_MAGIC = b"PK\x03\x04"
_ZIP_ENCRYPTED = 0x1  # among a member's flags
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)  # that Python unpacks
_OTHER_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "XZ", 98: "PPMd"}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open the file's content, unpacked if its first bytes show an archive. A failure raises InputError."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            if not file.seekable():
                raise InputError(f"{path}: a record is read more than once, so it must be a file and not a pipe")
            magic = file.peek(4)[:4]
            if magic.startswith(_GZIP_MAGIC):
                yield cast(IO[bytes], stack.enter_context(gzip.open(file)))
            elif magic == _ZIP_MAGIC:
                archive = stack.enter_context(zipfile.ZipFile(file))
                yield stack.enter_context(archive.open(_only_member(archive, path)))
            else:
                yield file
    except NotImplementedError as error:
        raise InputError(f"{path}: the archive needs what cannot be unpacked here ({error}); unpack it first") from None
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: the archive is damaged or cut short ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _only_member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        raise InputError(f"{path}: is an office file other than an .xlsx workbook; save the sheet as .xlsx or CSV")
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.rpartition("/")[2].startswith(".")
    ]
    if len(members) != 1:
        raise InputError(f"{path}: the archive holds {len(members)} files; unpack it and name the record itself")
    if members[0].flag_bits & _ZIP_ENCRYPTED:
        raise InputError(f"{path}: the archive is locked with a password; unpack it first")
    method = members[0].compress_type
    if method not in _ZIP_METHODS:
        name = _OTHER_ZIP_METHODS.get(method, f"number {method}")
        raise InputError(f"{path}: the archive's compression method, {name}, is not supported; unpack it first")
    return members[0]


def is_workbook(path: Path) -> bool:
    """Tell whether the file is an Excel workbook. What cannot be read is none, and `open_bytes` will say why."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(4) == _ZIP_MAGIC and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return False


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give the path of the file's plain content, for libraries that jump about in it. An archive's is temporary."""
    with ExitStack() as stack:
        plain = path
        with open_bytes(path) as file:
            if not isinstance(file, io.BufferedReader):
                plain = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spanwatch-"))) / "record"
                with plain.open("wb") as copy:
                    shutil.copyfileobj(file, copy)
        yield plain


def line_chunks(path: Path) -> Generator[list[str], None, None]:
    """Yield every line, without its ending, about a megabyte at a time.

    The last line is empty if the file ends in a newline. A workbook gives a line for each row of its sheet.
    """
    if is_workbook(path):
        with library_errors(path, WORKBOOK):
            from spanwatch.records.binary.workbook import sheet_lines
        yield from guarded(sheet_lines(path), path, WORKBOOK)
        return
    with open_bytes(path) as file:
        encoding = detect_encoding(file.read(LONGEST_LINE))
        file.seek(0)
        text = io.TextIOWrapper(file, encoding, errors="replace")
        rest = ""
        count = 0
        while chunk := text.read(_CHUNK):
            *lines, rest = (rest + chunk).split("\n")
            if max(len(rest), *map(len, lines), 0) > LONGEST_LINE:
                index = next(i for i, line in enumerate([*lines, rest]) if len(line) > LONGEST_LINE)
                number = count + 1 + index
                raise InputError(f"{path}: line {number} has over {LONGEST_LINE} characters; this is no text record")
            count += len(lines)
            yield lines
        yield [rest]

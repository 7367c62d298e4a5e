"""Read a TOML file into frozen, checked settings, and word each fault with its place and fix."""

import logging
import re
import tomllib
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from spanwatch.errors import InputError, suggest
from spanwatch.system.text import detect_encoding

_log = logging.getLogger(__name__)

LARGEST_FILE = 4 * 2**20  # bytes
LONGEST_NAME = 100  # characters
FORMAT = 1  # of the site, node and gateway files
_MOST_FAULTS = 10  # that one message lists
_LONGEST_QUOTE = 120  # characters of a bad name or line that a message repeats
_LONGEST_VALUE_QUOTE = 60  # characters of a bad value that a message repeats
_FIRST_YEAR = 1970  # times count from its start
_LAST_YEAR = 2100  # a later time is taken for a mistake


class Table(BaseModel):
    """This is a table of a settings file. Unknown keys are refused, as a misspelt one would be a silent default."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        unknown = [key for key in given if key not in cls.model_fields]
        if unknown:
            raise ValueError("; ".join(f"unknown key {key!r}: {suggest(key, cls.model_fields)}" for key in unknown))
        return given


class Document(Table):
    """A document is a whole settings file."""

    format: Annotated[int, Field(ge=1)] = FORMAT


def check_name(name: str) -> str:
    """Give `name` back, or raise ValueError if it is no valid name.

    Names go into topics, metrics and terminals, so they are short, printable and without a slash.
    """
    if not 0 < len(name) <= LONGEST_NAME or "/" in name or not name.isprintable():
        quoted = name[:_LONGEST_QUOTE]
        raise ValueError(f"a name has 1 to {LONGEST_NAME} printable characters and no '/', unlike {quoted!r}")
    return name


def _resolve_path(path: Any, info: ValidationInfo) -> Any:
    """Expand `~` in a path, and take a relative one from the folder of the settings file."""
    if not isinstance(path, str | Path) or "\0" in str(path):
        raise ValueError("must be a path in quotes")
    return (info.context or Path()) / Path(path).expanduser()


def _parse_time(given: Any) -> datetime:
    """Read a TOML date or time, ISO 8601 text, or seconds since 1970. A time without a zone is in UTC."""
    try:
        if type(given) in (str, date):
            moment = datetime.fromisoformat(str(given))
        elif type(given) in (int, float):
            moment = datetime.fromtimestamp(given, UTC)
        else:
            moment = given
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        if _FIRST_YEAR <= moment.year <= _LAST_YEAR and isinstance(moment, datetime):
            return moment
    except (ValueError, OverflowError, OSError, AttributeError, TypeError):
        pass
    raise ValueError(f"{given!r} is no time; write it as 2030-01-31T12:00:00Z, or as seconds since 1970")


def _parse_size(given: Any) -> Any:
    """Give a size in bytes, from a whole number or from text such as "500 MB" or "2 GiB"."""
    if isinstance(given, str):
        found = re.fullmatch(r"(\d+\.?\d*) ?([kMGT]?)(i?)B", given.strip(), re.IGNORECASE)
        if found:
            number, prefix, binary = found.groups()
            base = 1024 if binary else 1000
            exponent = " kmgt".index(prefix.lower() or " ")
            return round(float(number) * base**exponent)
    if type(given) is not int:
        raise ValueError(f'{given!r} is no size; write it as in "500 MB" or "32 GB"')
    return given


Moment = Annotated[datetime, BeforeValidator(_parse_time)]
Size = Annotated[int, BeforeValidator(_parse_size), Field(ge=0, lt=2**60)]
Name = Annotated[str, AfterValidator(check_name)]
RelativePath = Annotated[Path, BeforeValidator(_resolve_path)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Damping = Annotated[float, Field(gt=0, lt=0.5)]  # share of the critical damping
Frequency = Annotated[float, Field(ge=0.01, le=1e5)]  # Hz

_Document = TypeVar("_Document", bound=Document)


def read_text(path: Path) -> str:
    """Read a settings file, with its line ends made Unix ones. Raise InputError if it is not text, or is too large."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: a settings file may have {LARGEST_FILE // 2**20} MiB at most; is this a record?")
    encoding = detect_encoding(data)
    try:
        text = re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text, or its encoding is not known; save it as UTF-8") from None
    if encoding == "cp1252":  # no byte tells one code page from another
        number = next(i for i, line in enumerate(text.split("\n"), 1) if not line.isascii())
        _log.warning(
            "%s: its encoding is not UTF-8 and is taken for Windows-1252, so letters from line %d on may be wrong; "
            "save it as UTF-8",
            path,
            number,
        )
    return text


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Give the tables in `text`, or raise InputError with `path`, the line at fault and a likely fix."""
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = ""
        if found:
            number = int(found[1])
            line = text.split("\n")[number - 1].strip()[:_LONGEST_QUOTE]
        message = f"{path}: not valid TOML: {error}"
        if line:
            message += f": {line}{_toml_fix(line)}"
        raise InputError(message) from None


def _toml_fix(line: str) -> str:
    """Guess the fix for a line that is not valid TOML. Give it as the end of a message, which may be empty."""
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if "\\" in line:
        return "; write a path with / or in single quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point"
    if re.search(r"=\s*[A-Za-z]", line):
        return "; put text in quotes"
    return ""


def load(kind: type[_Document], path: Path) -> _Document:
    """Read and check the settings in the file at `path`. Raise InputError with the faults in them."""
    return loads(kind, read_text(path), path)


def loads(kind: type[_Document], text: str, path: Path) -> _Document:
    """Read and check the settings in `text`. `path` names it in messages and anchors the relative paths in it."""
    tables = parse_toml(text, path)
    version = tables.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this spanwatch reads ({FORMAT}); upgrade spanwatch")
    try:
        return kind.model_validate(tables, context=path.parent)
    except ValidationError as error:
        faults = [f"{path}: {_describe(fault)}" for fault in error.errors()[:_MOST_FAULTS]]
        raise InputError("\n".join(faults)) from None


def _describe(fault: ErrorDetails) -> str:
    """Word one of pydantic's faults as its place in the file and its fix."""
    steps = []
    for step in fault["loc"]:
        if isinstance(step, int):
            steps.append(f"[{step + 1}]")
        elif step != "[key]":
            steps.append(f".{step}")
    place = "".join(steps).lstrip(".")
    given = repr(fault["input"])[:_LONGEST_VALUE_QUOTE]
    match fault["type"]:
        case "value_error":
            fix = str(fault["ctx"]["error"])
        case "missing":
            fix = "is required; add it"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            fix = f"{given} is not known; {suggest(str(fault['input']), choices)}"
        case "model_type" | "dict_type":
            fix = f"must be a table, as in [{place}], not {given}"
        case "list_type" if isinstance(fault["input"], dict):
            fix = f"must be a list of tables; write [[{place}]], with double brackets"
        case _:
            fix = f"{fault['msg'].replace('Input should', 'must')}, not {given}"
    return f"{place}: {fix}" if place else fix

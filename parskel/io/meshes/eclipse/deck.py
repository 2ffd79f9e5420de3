"""The syntax of Eclipse's input: keywords, records that end in a slash, repeats, comments and INCLUDE."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.eclipse.numbers import Runs, read_runs
from parskel.io.meshes.stream import Stream
from parskel.io.text import decode, read_bytes

Record = list[str | None]  # None stands for a default.

_ONE_RECORD = {"SPECGRID", "DIMENS", "BOX", "INCLUDE", "MAPAXES", "GRIDUNIT", "GRIDOPTS"}
_MANY_RECORDS = {"COPY", "EQUALS", "MULTIPLY", "ADD", "MINVALUE", "MAXVALUE", "COPYBOX", "OPERATE", "OPERATER"}
_MANY_RECORDS |= {"COPYREG", "EQUALREG", "MULTIREG", "ADDREG", "MULTFLT", "MULTREGT", "NNC", "EDITNNC", "PATHS"}
_MANY_RECORDS |= {"AQUNUM", "MULTREGP", "FAULTS", "THPRESFT"}
SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS"}
_NO_DATA = {"ECHO", "NOECHO", "ENDBOX", "ENDFIN", "SKIP300", "ENDSKIP", *SECTIONS}
# Like OPM, read a deck as Eclipse 100 does, for which SKIP300 means nothing.
_SKIPPED = re.compile(rb"^[ \t]*SKIP(?:100)?\b.*?\n[ \t]*ENDSKIP\b[^\n]*", re.MULTILINE | re.IGNORECASE | re.DOTALL)
_LAST = {"END", "SOLUTION", "SUMMARY", "SCHEDULE"}  # Nothing after these describes the rock.
_GAP = re.compile(rb"(?:[\s,\x1a]+|--[^\n]*)*+")
_NAME = re.compile(rb"[A-Za-z](?:\w|[+-](?!-))*+")
_ITEM = re.compile(rb"""'([^'\n]*)'|"([^"\n]*)"|((?:(?!--)[^\s,/])+)""")
_BARE_PATH = re.compile(rb"""([^\s'"]+?)(?=/?(?:\s|\Z))""")
# Records of unknown keywords may start with a word too, such as the lists of arrays to report.
_NEXT_KEYWORD = re.compile(
    rb"^[ \t]*(?:%s(?:[ \t\r]*(?:--|$)|[ \t]+[\d.+-])|(?:INCLUDE|COPY|EQUALS|MULTIPLY|ADD)\s)" % _NAME.pattern,
    re.MULTILINE | re.IGNORECASE,
)


@dataclass
class EclipseKeyword:
    name: str
    place: str
    records: list[Record] = field(default_factory=list)
    runs: Runs | None = None  # if its data are one list of numbers
    fault: str = "it has no numbers"  # why they are not

    def fail(self, fault: str) -> NoReturn:
        raise InputError(f"{self.name} at {self.place}: {fault}")

    def numbers(self, count: int) -> np.ndarray:
        if self.runs is None:
            self.fail(self.fault)
        if self.runs.size != count:
            self.fail(f"it has {self.runs.size:,} numbers, but {count:,} are needed")
        return np.repeat(*self.runs)

    def word(self, item: str | None, default: str = "") -> str:
        """Read an item of a record as a name, in capitals."""
        return (item or "").strip().upper() or default

    def number(self, item: str | None) -> float:
        """Read an item of a record."""
        if item is None or not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?", item.upper()):
            self.fail("a record lacks a number" if item is None else f"expected a number, but found '{item[:30]}'")
        return float(item.upper().replace("D", "E"))


def read_keywords(raw: bytes, path: Path) -> list[EclipseKeyword]:
    """Return the keywords of a file and of those that it includes, in order."""
    keywords = []
    for keyword in _with_includes(raw, [path], {}):
        if keyword.name in _LAST:
            break
        keywords.append(keyword)
    return keywords


def _with_includes(raw: bytes, chain: list[Path], aliases: dict[str, str]) -> Iterator[EclipseKeyword]:
    """`chain` leads from the main file to this one."""
    if any(word in raw for word in (b"SKIP", b"skip", b"Skip")):  # This is much faster than the pattern.
        raw = _SKIPPED.sub(lambda skipped: b"\n" * skipped[0].count(b"\n"), raw)
    for keyword in _keywords(Stream(raw), f" of {chain[-1].name}" if len(chain) > 1 else ""):
        if keyword.name == "PATHS":
            aliases |= {f"${record[0]}": record[1] or "" for record in keyword.records if len(record) > 1}
        elif keyword.name == "INCLUDE":
            path = _included_path(keyword, chain, aliases)
            yield from _with_includes(read_bytes(path), [*chain, path], aliases)
        else:
            yield keyword


def _included_path(keyword: EclipseKeyword, chain: list[Path], aliases: dict[str, str]) -> Path:
    name = next(iter(keyword.records[0]), None) or ""
    name = re.sub(r"\$\w+", lambda alias: aliases.get(alias[0], alias[0]), name).strip().replace("\\", "/")
    # Eclipse looks beside the main file; other programs write names relative to the including one.
    path = next((file.parent / name for file in (chain[0], chain[-1]) if (file.parent / name).is_file()), None)
    if path is None:
        keyword.fail(f"there is no file '{name}'")
    if any(path.samefile(file) for file in chain):
        keyword.fail(f"'{name}' includes itself")
    return path


def _keywords(stream: Stream, file: str) -> Iterator[EclipseKeyword]:
    line = 1
    counted = 0
    while _skip_gap(stream):
        line += stream.raw.count(b"\n", counted, stream.position)
        counted = stream.position
        found = _NAME.match(stream.raw, stream.position)
        if found is None:
            if stream.line().startswith(("/", "#")):
                continue
            stream.position = counted
            raise InputError(f"line {line}{file}: expected a keyword, but found '{stream.peek()[:30]}'")
        stream.position = found.end()
        keyword = EclipseKeyword(found[0].decode().upper(), f"line {line}{file}")
        if keyword.name == "ENDINC":
            return
        _read_data(stream, keyword)
        yield keyword


def _read_data(stream: Stream, keyword: EclipseKeyword) -> None:
    if keyword.name in _ONE_RECORD:
        keyword.records.append(_record(stream, keyword))
    elif keyword.name in _MANY_RECORDS:
        while record := _record(stream, keyword):
            keyword.records.append(record)
    elif keyword.name in ("SKIP", "SKIP100"):
        keyword.fail("no ENDSKIP follows it in the same file")
    elif keyword.name == "TITLE":
        stream.line()
        stream.line()
    elif keyword.name not in _NO_DATA:
        _read_numbers(stream, keyword)
        following = _NEXT_KEYWORD.search(stream.raw, stream.position)
        stream.position = following.start() if following else len(stream.raw)


def _skip_gap(stream: Stream) -> bytes:
    """Move past blanks and comments, and return the next byte, or nothing at the end."""
    gap = _GAP.match(stream.raw, stream.position)
    assert gap is not None
    stream.position = gap.end()
    return stream.raw[gap.end() : gap.end() + 1]


def _record(stream: Stream, keyword: EclipseKeyword) -> Record:
    items: Record = []
    while _skip_gap(stream) != b"/":
        is_path = keyword.name == "INCLUDE" and not items
        found = _BARE_PATH.match(stream.raw, stream.position) if is_path else None
        found = found or _ITEM.match(stream.raw, stream.position)
        if found is None:
            keyword.fail("the file is cut short, or a closing slash is missing")
        stream.position = found.end()
        item = decode(found[found.lastindex or 0])
        is_quoted_name = keyword.name == "MULTFLT" and not items and found.lastindex != 3
        if not is_quoted_name and (repeated := re.fullmatch(r"(\d{0,2})\*(.*)", item)):
            items += [repeated[2] or None] * int(repeated[1] or 1)
        else:
            items.append(item)
    stream.line()
    return items


def _read_numbers(stream: Stream, keyword: EclipseKeyword) -> None:
    """Read numbers up to a slash. If there is something else, note what and stay at the keyword's line."""
    runs, position = read_runs(stream.raw, stream.position)
    word = decode(b"".join(stream.raw[position : position + 30].split()[:1]))
    if word.startswith("/"):
        keyword.runs = runs
        stream.position = position
        stream.line()
    elif word:
        keyword.fault = f"expected a number or a slash after {runs.size:,} numbers, but found '{word}'"
    elif runs.size:
        keyword.fail("the file is cut short, or a closing slash is missing")

"""Finds the parts of a PRISM export: in one file, or in files that share a stem."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputFileError, MarkovError
from .fields import CheckerFile, Fields

ROLES = {
    "tra": "transitions",
    "sta": "states",
    "lab": "labels",
    "srew": "state rewards",
    "trew": "transition rewards",
}
_TITLE = re.compile(rf"#\s*({'|'.join(ROLES.values())}|observations)\s*(?:\((.*)\))?", re.IGNORECASE)
_STRUCTURE = re.compile(r'#\s*reward structure(?::?\s*"(.*)"|:?\s*[0-9]*)', re.IGNORECASE)


@dataclass
class Part:
    """`header` is the first line of data, and stands at `at`. The rows lie from `begin` to `end`.

    If `is_titled`, it opens with the comments that PRISM itself writes.
    """

    source: CheckerFile
    role: str
    model_type: str | None
    name: str | None
    number: str
    header: str
    at: int
    begin: int
    end: int
    is_titled: bool

    def fields(self, separators: bytes = b"") -> Fields:
        return Fields(self.source, self.begin, self.end, separators, b"#")

    def error(self, message: str) -> MarkovError:
        return self.source.error_at(self.at, message)


def read_parts(path: Path, encoding: str | None, notes: list[str]) -> list[Part]:
    stem, _, suffix = re.sub(r"(?i)\.gz$", "", path.name).rpartition(".")
    if suffix.lower() in ROLES and suffix.lower() != "tra":
        raise InputFileError(
            f"{path} holds only the {ROLES[suffix.lower()]} of a PRISM model. "
            "Give the .tra file, and its companions are read with it."
        )
    parts = _split(path, "transitions", "", encoding, notes)
    if suffix.lower() != "pexp":
        held = {part.role for part in parts}
        for number, role, companion in _companions(path, stem):
            if role not in held:
                parts += _split(companion, role, number, encoding, notes)
    return parts


def _companions(path: Path, stem: str) -> list[tuple[str, str, Path]]:
    pattern = re.compile(rf"{re.escape(stem)}([0-9]*)\.((?i:tra|sta|lab|srew|trew))(?i:\.gz)?")
    try:
        names = sorted(file.name for file in path.parent.iterdir())
    except OSError as error:
        raise InputFileError(f"Cannot look for the companions of {path}: {error.strerror}.") from None
    files: dict[tuple[str, str], str] = {}
    for match in filter(None, map(pattern.fullmatch, names)):
        files.setdefault((match[1], match[2].lower()), match[0])
    # Beside queue.tra and queue2.tra, the files queue2.srew and queue21.srew belong to the second.
    others = tuple(number for number, suffix in files if number and suffix == "tra")
    return [
        (number, ROLES[suffix], path.with_name(files[number, suffix]))
        for number, suffix in sorted(files, key=lambda key: (len(key[0]), key))
        if suffix != "tra" and (not number or suffix.endswith("rew")) and not number.startswith(others)
    ]


def _split(path: Path, role: str, number: str, encoding: str | None, notes: list[str]) -> list[Part]:
    """A title in a comment starts a new part. Without one, the file is a single part with this role."""
    source, at = CheckerFile(path, encoding), 0
    notes += source.notes
    parts: list[Part] = []
    model_type = name = None
    is_titled = False
    while at < len(source.data):
        line, after = source.line_at(at)
        if title := _TITLE.fullmatch(line):
            role, model_type, is_titled = title[1].lower(), title[2], True
        elif named := _STRUCTURE.fullmatch(line):
            name, is_titled = named[1], True
        elif line and not line.startswith("#"):
            end = _next_title(source, after)
            parts.append(Part(source, role, model_type, name, number, line, at, after, end, is_titled))
            at, model_type, name = end, None, None
            if end == len(source.data):
                return parts
            continue
        at = after
    raise source.error_at(at, "The file ends where data should follow, so it is cut short. Export it again.")


def _next_title(source: CheckerFile, at: int) -> int:
    while (found := source.data.find(b"#", at)) >= 0:
        begin = source.data.rfind(b"\n", 0, found) + 1
        line, at = source.line_at(begin)
        if _TITLE.fullmatch(line) or _STRUCTURE.fullmatch(line):
            return begin
    return len(source.data)

"""The labels and blocks of an fdf file, with a record of what has been read and of what has been passed over."""

import codecs
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .values import plain, truth

Lines = list[list[str]]
TBT, TBT_OR_TS, ANY_PROGRAM = ("TBT.",), ("TBT.", "TS."), ("TBT.", "TS.", "")

# A text in quotes, a list, a comment, or a word. What else there is, such as = and the comma, parts the words.
_TOKEN = re.compile(r"""(["'`])(.*?)\1|(\[[^\]#!;]*\]?|<)|([#!;].*)|([^\s=,()<\[\]"'`#!;]+)""")


def words_of(line: str) -> list[str]:
    return [found[found.lastindex or 0] for found in _TOKEN.finditer(line) if not found[4]]


def lines_in(path: Path) -> Lines:
    """The words of each line that has any."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    saved = path.read_bytes()
    is_wide = saved.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = saved.decode("utf-16", "replace") if is_wide else saved.decode("utf-8-sig", "surrogateescape")
    return list(filter(None, map(words_of, re.split("[\r\n]", text.rstrip("\x1a\0")))))


@dataclass
class _Entry:
    label: str
    lines: Lines
    is_block: bool = False


class Fdf:
    """Of a label that stands twice the first counts, and of the `prefixes` the first that the file has it with.

    `overrides` are values by their labels, which come before the file's.
    """

    def __init__(self, path: Path, overrides: Mapping[str, list[str]]) -> None:
        self.path = path
        self.last = ""  # the label being read, for messages
        self.ignored: list[str] = []
        self._entries: dict[str, _Entry] = {}
        self._asked: set[str] = set()
        for entry in self._entries_in(path, ()):
            first = self._entries.setdefault(plain(entry.label), entry)
            if first.lines != entry.lines and self._is_of_transport(entry.label):
                self.ignored.append(f"a later {entry.label}: the first counts")
        self._entries |= {plain(label): _Entry(label, [words]) for label, words in overrides.items()}

    @staticmethod
    def _is_of_transport(label: str) -> bool:
        return plain(label).startswith(("tbt", "ts"))

    def _included(self, lines: Lines, within: tuple[Path, ...]) -> Iterable[list[str]]:
        for words in lines:
            if words[0].lower() == "%include" and len(words) > 1:
                yield from self._lines_in(self.path.parent / words[1], within)
            else:
                yield words

    def _lines_in(self, path: Path, within: tuple[Path, ...]) -> Iterable[list[str]]:
        if path.resolve() in within:
            raise InputError(f"{path} includes itself")
        return self._included(lines_in(path), (*within, path.resolve()))

    def _entries_in(self, path: Path, within: tuple[Path, ...]) -> Iterable[_Entry]:
        lines, inside = iter(self._lines_in(path, within)), (*within, path.resolve())
        for words in lines:
            source = self.path.parent / words[-1] if "<" in words[:-1] else None
            if words[0].lower() == "%block" and len(words) > 1:
                body = list(self._lines_in(source, inside)) if source else self._block(words[1], lines)
                yield _Entry(words[1], body, is_block=True)
            elif source:
                labels = {plain(label) for label in words[: words.index("<")]}
                found = [entry for entry in self._entries_in(source, inside) if plain(entry.label) in labels]
                if missing := labels - {plain(entry.label) for entry in found}:
                    raise InputError(f"{source} lacks a label that {path} takes from it: {', '.join(sorted(missing))}")
                yield from found
            else:
                yield _Entry(words[0], [words[1:]])

    def _block(self, label: str, lines: Iterable[list[str]]) -> Lines:
        body: Lines = []
        for words in lines:
            if words[0].lower() == "%endblock":
                return body
            if words[0].lower() == "%block":
                break
            body.append(words)
        raise InputError(f"{self.path}: the block {label} has no %endblock")

    def _find(self, label: str, prefixes: tuple[str, ...]) -> _Entry | None:
        keys = [plain(prefix + label) for prefix in prefixes]
        self._asked.update(keys)
        entry = next((self._entries[key] for key in keys if key in self._entries), None)
        self.last = entry.label if entry else self.last
        return entry

    def file(self, *names: str) -> Path:
        """The first of these that is there."""
        paths = [self.path.parent / name for name in names]
        if path := next((path for path in paths if path.is_file()), None):
            return path
        raise InputError(f"{self.path}: there is no file {' or '.join(map(str, paths))}")

    def lines(self, label: str, prefixes: tuple[str, ...] = TBT) -> Lines | None:
        """A block's lines, or a value as one line."""
        entry = self._find(label, prefixes)
        return entry.lines if entry else None

    def words(self, label: str, prefixes: tuple[str, ...] = TBT) -> list[str] | None:
        entry = self._find(label, prefixes)
        if entry and entry.is_block:
            raise ValueError("a value is needed on the label's own line, and not a block")
        return entry.lines[0] if entry else None

    def word(self, label: str, default: str, prefixes: tuple[str, ...] = TBT) -> str:
        words = self.words(label, prefixes)
        return default if words is None else self.first(words, 1)[0]

    def flag(self, label: str, default: bool = False, prefixes: tuple[str, ...] = TBT) -> bool:
        words = self.words(label, prefixes)
        return default if words is None else truth(self.first(words or ["true"], 1)[0])

    def first(self, words: list[str], count: int) -> list[str]:
        """So many words of a line. Any others are passed over."""
        if len(words) < count:
            raise ValueError("a value is missing")
        self.pass_over(words[count:])
        return words[:count]

    def pass_over(self, words: list[str]) -> None:
        if words:
            self.ignored.append(f"'{' '.join(words)}' in {self.last}")

    def unasked(self) -> list[str]:
        """TBtrans's and TranSIESTA's labels that nobody has asked for."""
        labels = (entry.label for key, entry in self._entries.items() if key not in self._asked)
        return list(filter(self._is_of_transport, labels))

"""Where things are in a TOML text, which `tomllib` does not tell."""

import re
import tomllib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from titod.config.problems import Key

_TOKEN = re.compile(
    r"""
    (?P<skip> [ \t]+ | \#[^\n]* )
    | "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\[^\n] )*+ "?
    | ' [^'\n]*+ '?
    | [^\s"'\#\[\]{}=,.]+
    | .
    """,
    re.VERBOSE | re.DOTALL,
)


class _Token(NamedTuple):
    text: str
    line: int


def line_nested_beyond(text: str, limit: int) -> int | None:
    """The first line with more brackets open, or more dots in one key, than `limit`."""
    brackets = dots = 0
    for token, line in _tokens(text):
        brackets = max(0, brackets + (token in ("[", "{")) - (token in ("]", "}")))
        dots = 0 if token in ("=", ",", "\n") else dots + (token == ".")
        if max(brackets, dots) > limit:
            return line
    return None


def line_of(key: Key, lines: dict[Key, int]) -> int | None:
    """For a key that is absent, the line of the table that lacks it."""
    return next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), None)


def key_lines(text: str) -> dict[Key, int]:
    """The line of every table, key and list entry. The text must be valid TOML."""
    return _Scanner(text).lines


class _Scanner:
    def __init__(self, text: str) -> None:
        self.lines: dict[Key, int] = {}
        self._tokens = deque(_tokens(text + "\n"))
        self._last_entry: dict[Key, int] = {}  # of each list of tables
        table: Key = ()
        while self._tokens:
            if self._take("["):
                table = self._header()
            elif not self._take("\n"):
                self._pair(table)

    def _header(self) -> Key:
        line, is_list = self._tokens[0].line, self._take("[")
        names = self._names("]")
        key: Key = ()
        for depth, name in enumerate(names, start=1):
            key = (*key, name)
            self.lines.setdefault(key, line)
            if is_list and depth == len(names):
                self._last_entry[key] = self._last_entry.get(key, -1) + 1
            if key in self._last_entry:
                key = (*key, self._last_entry[key])
        self.lines[key] = line
        self._take("]")
        return key

    def _pair(self, key: Key) -> None:
        line = self._tokens[0].line
        for name in self._names("="):
            key = (*key, name)
            self.lines.setdefault(key, line)
        self._value(key)

    def _value(self, key: Key) -> None:
        self.lines.setdefault(key, self._tokens[0].line)
        if self._take("["):
            index = 0
            while not self._take("]"):
                if not (self._take(",") or self._take("\n")):
                    self._value((*key, index))
                    index += 1
        elif self._take("{"):
            while not self._take("}"):
                if not (self._take(",") or self._take("\n")):
                    self._pair(key)
        else:
            while self._tokens[0].text not in (",", "]", "}", "\n"):
                self._tokens.popleft()

    def _names(self, end: str) -> list[str]:
        names = []
        while not self._take(end):
            name = self._tokens.popleft().text
            if name != ".":
                names.append(tomllib.loads(f"x = {name}")["x"] if name[0] in "\"'" else name)
        return names

    def _take(self, text: str) -> bool:
        found = self._tokens[0].text == text
        if found:
            self._tokens.popleft()
        return found


def _tokens(text: str) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        if not match["skip"]:
            yield _Token(match[0], line)
            line += match[0].count("\n")

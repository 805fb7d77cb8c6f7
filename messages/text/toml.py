"""TOML with exact numbers, keys in any letter case, and the line of every key."""

import os
import re
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final

from tidebook.messages.errors import TidebookError
from tidebook.messages.text.decoding import FilePath, read_text
from tidebook.messages.text.wording import error_at, plain_name, shown

MAX_CONFIG_BYTES: Final = 1024 * 1024

# What a word processor or a web page makes of spaces and quotes.
_TYPOGRAPHY: Final = str.maketrans("\xa0\u201c\u201d\u201e\u2018\u2019", ' """\'\'')
_HEADER: Final = re.compile(r"""\[\[?\s*["']?([^\]."']*)""")
_KEY: Final = re.compile(r"""["']?([^=."'#]*)[^=#]*=""")
_ERROR_PLACE: Final = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
# tomllib needs time and memory in the square of a dotted key's depth.
_DEEP_KEY: Final = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}"""
)


@dataclass(frozen=True)
class Section:
    """The top level of a file, or one `[[table]]` in it."""

    path: str
    line: int | None
    values: dict[str, Any]
    key_lines: dict[str, int]

    def error(self, message: str, key: str | None = None) -> TidebookError:
        """An error at the line of `key`, or else at the start of the section."""
        return _error(self.path, self.key_lines.get(key or "", self.line), message)


class Document:
    def __init__(self, path: FilePath, if_empty: str = "Add a [[token]] to begin with.") -> None:
        self._path = os.fspath(path)
        text = read_text(path, MAX_CONFIG_BYTES).translate(_TYPOGRAPHY)
        self._parsed = self._parse(text)
        if not self._parsed:
            raise _error(self._path, None, f"The file sets nothing. {if_empty}")
        self._headers: dict[str, list[tuple[int, dict[str, int]]]] = {}
        self._top_lines: dict[str, int] = {}
        self._locate(text)

    def top(self, tables: tuple[str, ...]) -> Section:
        """All that lies outside the given tables."""
        rest = {key: value for key, value in self._parsed.items() if plain_name(key) not in tables}
        return self._section(None, rest, self._top_lines)

    def tables(self, name: str) -> list[Section]:
        sections = []
        for key, value in self._parsed.items():
            if plain_name(key) != name:
                continue
            # Inline tables have no header, and are reported at the line of their list.
            outer = self._top_lines.get(name)
            places = iter(self._headers.get(key.strip(), []))
            for entry in value if isinstance(value, list) else [value]:
                line, key_lines = next(places, (outer, {}))
                if not isinstance(entry, dict):
                    problem = f"{shown(entry)} is not a table. Start each {name} with [[{name}]]."
                    raise _error(self._path, line, problem)
                sections.append(self._section(line, entry, key_lines))
        return sorted(sections, key=lambda section: section.line or 0)

    def _section(self, line: int | None, raw: dict[str, Any], lines: dict[str, int]) -> Section:
        section = Section(self._path, line, {}, lines)
        for key, value in raw.items():
            if plain_name(key) in section.values:
                raise section.error(f"{shown(key)} is given twice. Remove one.", plain_name(key))
            section.values[plain_name(key)] = value
        return section

    def _parse(self, text: str) -> dict[str, Any]:
        if deep := _DEEP_KEY.search(text):
            line = text.count("\n", 0, deep.start()) + 1
            raise _error(self._path, line, "A key has too many dots. Use a plain name.")
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError as error:
            lines = text.rstrip().split("\n")
            place = _ERROR_PLACE.search(str(error))
            line = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
            cause = _ERROR_PLACE.sub("", str(error))[:100]
            problem = (
                f"{shown(lines[line - 1].strip())} is not valid TOML ({cause}). "
                'Write each key once, like tick = "0.01" or paused = true, under a [[table]].'
            )
            raise _error(self._path, line, problem) from None
        except (ValueError, ArithmeticError, RecursionError):
            problem = "A number is far too large, or a list is nested too deep. Remove it."
            raise _error(self._path, None, problem) from None

    def _locate(self, text: str) -> None:
        """tomllib keeps no positions. These serve messages only, so a plain scan will do."""
        key_lines = self._top_lines
        for number, line in enumerate(text.split("\n"), 1):
            if header := _HEADER.match(line.strip()):
                key_lines = {}
                self._top_lines.setdefault(plain_name(header[1]), number)
                self._headers.setdefault(header[1].strip(), []).append((number, key_lines))
            elif "=" in line.partition("#")[0] and (key := _KEY.match(line.strip())):
                key_lines[plain_name(key[1])] = number


def _error(path: str, line: int | None, message: str) -> TidebookError:
    return error_at("BAD_CONFIG", path, line, message)

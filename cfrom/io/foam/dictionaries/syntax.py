"""OpenFOAM's dictionaries, with their includes and macros. No code in them is ever run.

The arithmetic of #calc and #eval is read as one of cfrom's own formulas. A value that needs more
than that stays `Unknown`, which is an error only if it is wanted. What would have added entries,
and can't be followed, is listed in its dictionary's `unread`.
"""

import codecs
import contextlib
import gzip
import itertools
import mmap
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula
from cfrom.io.files import check_file, decode, naming
from cfrom.io.foam.dictionaries import templates
from cfrom.io.foam.dictionaries.entries import Entries, Units, Unknown, matches
from cfrom.io.foam.dictionaries.tokens import CUT_OFF, Bytes, Code, Mark, Scanner, Text
from cfrom.io.foam.dictionaries.units import to_si

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_INCLUDES = {"#include": True, "#includeIfPresent": False, "#sinclude": False}  # must it exist?
_LONG = 1 << 16  # bytes, from which a file may be mapped into memory
_HEADER = re.compile(rb"(?:\s++|//[^\r\n]*+|/\*.*?\*/)*+FoamFile\b", re.DOTALL)
_MACRO = re.compile(
    r"\$(?:<\w+>)?(?:\{([^{}]+)\}|\(([^()]+)\)|((?:[\w./]*!|:)?[\w.]+(?:/[A-Za-z_]\w*)*))"
)
_CASE = re.compile(r"\$FOAM_CASE\b|\$\{FOAM_CASE\}")
# Each calls a template, which the case may have in this folder.
_CALLS = {"#includeFunc": "system", "#includeModel": "constant", "#includeConstraint": "system"}
_IDLE = ("#inputMode", "#calcInclude", "#codeInclude", "#message", "#print", "#dump")


def existing(path: Path) -> Path | None:
    """The file, or its gzipped form."""
    return next((p for p in (path, path.with_name(f"{path.name}.gz")) if p.is_file()), None)


def read_bytes(path: Path) -> bytes:
    check_file(file := existing(path) or path, limits.MESH_BYTES)
    data = file.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(file) as stream:
                data = b"".join(_up_to_the_limit(iter(lambda: stream.read(1 << 24), b"")))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{CUT_OFF}: it can't be unpacked.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return decode(data).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def mapped_bytes(path: Path) -> Bytes:
    """As `read_bytes`, but only those pages of a long, plain file are read that are looked at."""
    check_file(file := existing(path) or path)
    with file.open("rb") as stream:
        if file.stat().st_size < _LONG or not stream.read(2).isascii():
            return read_bytes(path)
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def _up_to_the_limit(pieces: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for piece in pieces:
        limits.check_limit(
            "The unpacked size in bytes", size := size + len(piece), limits.MESH_BYTES
        )
        yield piece


def past_header(data: Bytes, header: dict[str, str] | None = None) -> Scanner:
    """A scanner after the FoamFile entry. Data with none of their own take the given `header`."""
    scanner = Scanner(data, header)
    if _HEADER.match(data):
        next(scanner), next(scanner, None)
        found = Entries()
        Parser(Path(), Path()).fill(found, scanner, closed=True)
        scanner.header = {key: found.word(key) for key in found}
    return scanner


def read_dictionary(path: Path, case: Path) -> Entries:
    """The entries of a file in a `case`. There are none if there is no such file."""
    entries = Entries()
    if existing(path):
        with naming(path):
            Parser(path, case).fill(entries, past_header(read_bytes(path)))
    return entries


class Parser:
    """Reads the dictionary in a `file` of a `case`."""

    def __init__(self, file: Path, case: Path) -> None:
        self._files, self._case = [file], case
        self._depth = self._includes = self._copied = 0
        self._others = dict[Path, Entries]()  # the files that macros have read

    def fill(self, entries: Entries, scanner: Scanner, closed: bool = False) -> None:
        """Add entries up to the file's end, or up to the brace if the dictionary is `closed`."""
        for key in scanner:
            if _is(key, "}") and closed:
                return
            if not isinstance(key, str) or isinstance(key, Code) or _is(key, "{)]},"):
                raise InputError(f"A key is missing at line {scanner.line()}.")
            if _is(key, "("):
                self._named_list(entries, self.items(entries, scanner, ")"))
            elif key.isdecimal() and scanner.comes(b"("):
                continue  # the number is the list's length
            elif not (_is(key, ";") or self._directive(key, entries, scanner)):
                self._entry(key, entries, scanner)
        if closed:
            raise InputError(f"{CUT_OFF}: a brace is never closed.")

    def items(self, scope: Entries, scanner: Scanner, end: str, first: Any = None) -> list[Any]:
        """The items up to the mark at their `end`."""
        found: list[Any] = []
        token = next(scanner, None) if first is None else first
        while not _is(token, end):
            if token is None or _is(token, ")]}"):
                raise InputError(f"{CUT_OFF}: '{end}' is missing by line {scanner.line()}.")
            found += self._item(token, scope, scanner)
            token = next(scanner, None)
        return found

    @staticmethod
    def _named_list(entries: Entries, items: list[Any]) -> None:
        """A file may be a list of names and dictionaries, as constant/coordinateSystems is."""
        for name, value in itertools.pairwise(items):
            if isinstance(name, str) and isinstance(value, Entries):
                entries.put(name, value)

    def _entry(self, key: str, entries: Entries, scanner: Scanner) -> None:
        if key.startswith("$") and not isinstance(key, Text):
            source = self._look_up(key, entries)
            if not (scanner.comes(b"{") or isinstance(source, list)):
                if isinstance(source, Entries):
                    entries.merge(source)
                else:
                    entries.unread.append(key)
                return
            key = str(source[0]) if source and isinstance(source, list) else key
        first = next(scanner, None)
        if _is(first, "{"):
            if not isinstance(entries.get(key), Entries):
                entries[key] = Entries(entries)
            self._nested(lambda: self.fill(entries[key], scanner, closed=True))
        else:
            items = self.items(entries, scanner, ";", first)
            alone = len(items) == 1 and isinstance(items[0], Entries)
            entries.put(key, items[0] if alone else items)

    def _item(self, token: Any, scope: Entries, scanner: Scanner) -> list[Any]:
        if _is(token, "{"):
            inner = Entries(scope)
            self._nested(lambda: self.fill(inner, scanner, closed=True))
            return [inner]
        if _is(token, "(["):
            found = self._nested(lambda: self.items(scope, scanner, _CLOSING[token]))
            return [found if token == "(" else Units(found)]
        if type(token) is not str:
            return [] if _is(token, ",") else [token]
        if token in ("#calc", "#eval"):
            return [self._arithmetic(token, self._expression(scanner), scope)]
        if token.startswith("${{"):
            return [self._arithmetic("an expression", token[3:-2], scope)]
        if token == "#codeStream":
            self._item(next(scanner, None), scope, scanner)
        if token == "#neg":
            return [self._arithmetic(token, f"-({next(scanner, '')})", scope)]
        if token.startswith("#"):
            return [Unknown(token)]
        if token.startswith("$"):
            value = self._look_up(token, scope)
            return value if isinstance(value, list) else [value]
        return [token]

    def _nested(self, read: Any) -> Any:
        self._depth += 1
        limits.check_limit("The depth of the brackets", self._depth, limits.NESTING)
        result = read()
        self._depth -= 1
        return result

    def _directive(self, key: str, entries: Entries, scanner: Scanner) -> bool:
        """Act on the `key` if it is a directive."""
        if type(key) is not str or not key.startswith("#"):
            return False
        if key in ("#if", "#ifeq", "#ifEq", "#else"):
            self._branch(key, entries, scanner)
        elif key != "#endif":
            given = self._item(next(scanner, ""), entries, scanner)[:1] or [""]
            if key in _INCLUDES:
                self._include(str(given[0]), entries, _INCLUDES[key])
            elif key in _CALLS:
                self._call(str(given[0]), _CALLS[key], entries, scanner)
            elif key in ("#includeEtc", "#sincludeEtc"):
                text = templates.included(str(given[0]), self._case)
                self.fill(entries, Scanner((text or "").encode()))
                entries.unread += [f'{key} "{given[0]}"'] * (text is None)
            elif key == "#remove":
                patterns = given[0] if isinstance(given[0], list) else given
                for name in [k for k in entries if any(matches(p, k) for p in patterns)]:
                    del entries[name]
            elif key in ("#default", "#overwrite", "#merge", "#warn", "#error"):
                aside = Entries(entries)
                self._entry(str(given[0]), aside, scanner)
                for name in aside.keys() - (entries.keys() if key == "#default" else set()):
                    entries.put(name, aside[name])
            elif key not in _IDLE:
                entries.unread.append(key)
                scanner.bracketed()
        return True

    def _branch(self, key: str, entries: Entries, scanner: Scanner) -> None:
        """Pass over the lines that a condition leaves out."""
        if key != "#else":
            count = 1 if key == "#if" else 2
            sides = [self._item(next(scanner, ""), entries, scanner)[:1] for _ in range(count)]
            if any(isinstance(item, Unknown) for side in sides for item in side):
                entries.unread.append(f"the condition of an {key}")
            words = Entries()
            words["switch"] = sides[0]
            if sides[0] == sides[1] if count == 2 else words.is_on("switch"):
                return
        depth = 0
        for token in scanner:
            depth += (token in ("#if", "#ifeq", "#ifEq")) - (token == "#endif")
            if depth < 0 or (not depth and token == "#else" and key != "#else"):
                return
            if not depth and token == "#elif" and key != "#else":
                return self._branch("#if", entries, scanner)

    def _path(self, name: str, scope: Entries, beside: Path) -> Path:
        name = re.sub(r"^<(system|constant)>", r"<case>/\1", _CASE.sub("<case>", name))
        name = _MACRO.sub(lambda found: self._spelt(found, scope), name)
        within = re.match(r"<case>/*", name)
        return self._case / name[within.end() :] if within else beside.parent / name

    def _include(self, name: str, entries: Entries, needed: bool) -> None:
        if existing(file := self._path(name, entries, self._files[-1])) or needed:
            self._read(file, entries)

    def _read(self, file: Path, entries: Entries) -> None:
        self._includes += 1
        limits.check_limit("The number of includes", self._includes, limits.INCLUDES)
        limits.check_limit("The depth of the includes", len(self._files), limits.INCLUDE_DEPTH)
        self._files.append(file)
        try:
            with naming(file):
                self.fill(entries, past_header(read_bytes(file)))
        finally:
            self._files.pop()

    def _call(self, call: str, folder: str, entries: Entries, scanner: Scanner) -> None:
        """A template from the case's `folder`, or one of OpenFOAM's own, with its arguments."""
        kind, _, rest = call.partition("(")
        fields, named = templates.arguments(rest[:-1] if rest else scanner.bracketed())
        lines = [f"field {fields[0]};"] if len(fields) == 1 else []
        given = "\n".join([*lines, *(f"{key} {value}\n;" for key, value in named)]).encode()
        found = Entries(entries)
        # The template's macros may use the arguments, which also take the place of its entries.
        self.fill(found, Scanner(given))
        if existing(file := self._case / folder / kind):
            self._read(file, found)
        else:
            self.fill(found, Scanner(templates.template(kind, self._case).encode()))
        self.fill(found, Scanner(given))
        spelt = ",".join([*fields, *map("=".join, named)])
        spelt = "".join(_MACRO.sub(lambda macro: self._spelt(macro, found), spelt).split())
        name = f"{kind}({spelt})" if spelt else kind
        entries.put(found.word("funcName", found.word("name", name)), found)

    def _in_file(self, file: Path, key: str, macro: str) -> Any:
        """A fault in that file matters only if the value is wanted."""
        if (file := file.resolve()) not in self._others:
            self._others[file] = Entries()
            with contextlib.suppress(InputError):
                self._read(file, self._others[file])
        value = self._look_up(f"${key}", self._others[file])
        return (
            Unknown(f"{macro}, a macro that is not found") if isinstance(value, Unknown) else value
        )

    def _look_up(self, macro: str, scope: Entries) -> Any:
        """Find a macro here, in a dictionary around this, or by path: $../a/b, $:a.b, $f!a."""
        name = _CASE.sub("<case>", macro)
        name = name[2:-1] if name.startswith("${") else name.removeprefix("$")
        name = _MACRO.sub(lambda found: self._spelt(found, scope), name)
        file, mark, key = name.partition("!")
        if file and mark:
            places = [self._path(file, scope, beside) for beside in self._files[::-1]]
            return self._in_file(next(filter(existing, places), places[0]), key, macro)
        scopes = [scope]
        while scopes[-1].parent is not None:
            scopes.append(scopes[-1].parent)
        starts = scopes[-1:] if name[:1] in ":!/" else scopes
        if name.startswith("."):
            ups = name.count("../") if "/" in name else len(name) - len(name.lstrip(".")) - 1
            starts = scopes[ups : ups + 1]
        name = name.lstrip(":!/.")
        paths = [[name], name.split("/"), name.split(".")]
        scopes[-1].macros.update(key for path in paths for key in path)
        named = (_follow(start, path) for start in starts for path in paths)
        for value in itertools.chain(named, (start.matching(name) for start in starts)):
            if value is not None and not any(value is around for around in scopes):
                self._copied += _size(value, limits.MACRO_ITEMS - self._copied)
                limits.check_limit("What the macros expand to", self._copied, limits.MACRO_ITEMS)
                return value
        return Unknown(f"{macro}, a macro from outside the case")

    def _spelt(self, found: re.Match[str], scope: Entries) -> str:
        """A macro's one word. A slash may mean a division, or a dictionary's entry."""
        name = found[1] or found[2] or found[3]
        for cut in (len(name), *(m.start() for m in reversed([*re.finditer("/", name)]))):
            value = self._look_up(f"${name[:cut]}", scope)
            if isinstance(value, list) and value and isinstance(value[-1], str):
                return f"{value[-1]}{name[cut:]}"
            if isinstance(value, list) and len(value) == 2 and isinstance(value[1], Units):
                with contextlib.suppress(InputError, TypeError, ValueError):
                    return f"{float(value[0]) * to_si([*map(str, value[1])]):.15g}{name[cut:]}"
        return found[0]

    def _expression(self, scanner: Scanner) -> str:
        if not _is(token := next(scanner, ""), "{"):
            return str(token)
        words = []
        while not _is(token := next(scanner, Mark("}")), "}"):
            words.append(str(token))
        return " ".join(words)

    def _arithmetic(self, source: str, text: str, scope: Entries) -> str | Unknown:
        text = _CASE.sub("<case>", text)
        text = _MACRO.sub(lambda found: f"({self._spelt(found, scope)})", text)
        text = re.sub(r"\w+::", "", text).replace("pi()", "pi").replace("M_PI", "pi")
        text = re.sub(r"\bdegToRad\(", "(pi / 180) * (", re.sub(r"\bscalar\(", "(", text))
        try:
            formula = Formula(text)
        except InputError:
            return Unknown(source)
        return Unknown(source) if formula.variables else f"{formula(np.zeros((1, 1)))[0]:.15g}"


def _is(token: object, marks: str) -> bool:
    return isinstance(token, Mark) and token in marks


def _follow(value: Any, path: list[str]) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, Entries) else None
    return value


def _size(value: Any, most: int) -> int:
    """The number of items in a value, counted until it is past the `most`."""
    size, waiting = 0, [value]
    while waiting and size <= most:
        size, item = size + 1, waiting.pop()
        waiting += item.values() if isinstance(item, dict) else item if type(item) is list else []
    return size

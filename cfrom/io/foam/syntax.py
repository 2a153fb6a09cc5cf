"""OpenFOAM's dictionaries, with their includes and macros. No code in them is ever run.

The arithmetic of #calc and #eval is read as one of cfrom's own formulas. A value that needs more
than that stays `Unknown`, which is an error only if it is wanted.
"""

import codecs
import gzip
import itertools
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
from cfrom.io.foam.entries import Entries, Units, Unknown, matches
from cfrom.io.foam.tokens import CUT_OFF, Code, Mark, Scanner, Text

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_INCLUDES = {"#include": True, "#includeIfPresent": False, "#sinclude": False}  # must it exist?
_HEADER = re.compile(rb"(?:\s++|//[^\r\n]*+|/\*.*?\*/)*+FoamFile\b", re.DOTALL)
_MACRO = re.compile(r"\$(?:<\w+>)?(?:\{([^{}]+)\}|\(([^()]+)\)|([:!]?[\w.]+(?:/[A-Za-z_]\w*)*))")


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


def _up_to_the_limit(pieces: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for piece in pieces:
        limits.check_limit(
            "The unpacked size in bytes", size := size + len(piece), limits.MESH_BYTES
        )
        yield piece


def past_header(data: bytes, header: dict[str, str] | None = None) -> Scanner:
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

    def fill(self, entries: Entries, scanner: Scanner, closed: bool = False) -> None:
        """Add entries up to the file's end, or up to the brace if the dictionary is `closed`."""
        for key in scanner:
            if _is(key, "}") and closed:
                return
            if not isinstance(key, str) or isinstance(key, Code) or _is(key, "{)]},"):
                raise InputError(f"A key is missing at line {scanner.line()}.")
            if _is(key, "("):
                self.items(entries, scanner, ")")
            elif not (_is(key, ";") or self._directive(key, entries, scanner)):
                self._entry(key, entries, scanner)
        if closed:
            raise InputError(f"{CUT_OFF}: a brace is never closed.")

    def items(self, scope: Entries, scanner: Scanner, end: str, first: Any = None) -> list[Any]:
        """Those up to the mark at their `end`."""
        found: list[Any] = []
        token = next(scanner, None) if first is None else first
        while not _is(token, end):
            if token is None or _is(token, ")]}"):
                raise InputError(f"{CUT_OFF}: '{end}' is missing by line {scanner.line()}.")
            found += self._item(token, scope, scanner)
            token = next(scanner, None)
        return found

    def _entry(self, key: str, entries: Entries, scanner: Scanner) -> None:
        if key.startswith("$") and not isinstance(key, Text):
            source = self._look_up(key, entries)
            if not (scanner.comes(b"{") or isinstance(source, list)):
                for inner, value in list(source.items()) if isinstance(source, Entries) else ():
                    entries.put(inner, value)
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
            elif key == "#includeFunc":
                self._function(str(given[0]), entries, scanner)
            elif key == "#remove":
                patterns = given[0] if isinstance(given[0], list) else given
                for name in [k for k in entries if any(matches(p, k) for p in patterns)]:
                    del entries[name]
            elif key in ("#default", "#overwrite", "#merge", "#warn", "#error"):
                aside = Entries(entries)
                self._entry(str(given[0]), aside, scanner)
                for name in aside.keys() - (entries.keys() if key == "#default" else set()):
                    entries.put(name, aside[name])
        return True

    def _branch(self, key: str, entries: Entries, scanner: Scanner) -> None:
        """Pass over the lines that a condition leaves out."""
        if key != "#else":
            count = 1 if key == "#if" else 2
            sides = [self._item(next(scanner, ""), entries, scanner)[:1] for _ in range(count)]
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

    def _include(self, name: str, entries: Entries, needed: bool) -> None:
        name = re.sub(r"^<(system|constant)>", r"<case>/\1", name)
        name = re.sub(r"^(<case>|\$FOAM_CASE|\$\{FOAM_CASE\})/*", "\0", name)
        name = _MACRO.sub(lambda found: self._spelt(found, entries), name)
        file = self._case / name[1:] if name.startswith("\0") else self._files[-1].parent / name
        if needed or existing(file):
            self._includes += 1
            limits.check_limit("The number of includes", self._includes, limits.INCLUDES)
            limits.check_limit("The depth of the includes", len(self._files), limits.INCLUDE_DEPTH)
            self._files.append(file)
            with naming(file):
                self.fill(entries, past_header(read_bytes(file)))
            self._files.pop()

    def _function(self, call: str, entries: Entries, scanner: Scanner) -> None:
        """A function object from system/, or one of OpenFOAM's own with its arguments."""
        kind, _, rest = call.partition("(")
        found = Entries(entries)
        found["type"] = [kind]
        self._include(f"<system>/{kind}", found, needed=False)
        text = re.sub(r"\s*=\s*", " ", rest[:-1] if rest else scanner.bracketed()).replace(",", ";")
        self.fill(found, Scanner(f"{text};".encode()))
        entries.put(found.word("funcName", found.word("name", call)), found)

    def _look_up(self, macro: str, scope: Entries) -> Any:
        """In this dictionary and those around it, or where a path such as $../a/b or $:a.b says."""
        name = macro[2:-1] if macro.startswith("${") else macro[1:]
        name = _MACRO.sub(lambda found: self._spelt(found, scope), name)
        scopes = [scope]
        while scopes[-1].parent is not None:
            scopes.append(scopes[-1].parent)
        starts = scopes[-1:] if name[:1] in ":!/" else scopes
        if name.startswith("."):
            ups = name.count("../") if "/" in name else len(name) - len(name.lstrip(".")) - 1
            starts = scopes[ups : ups + 1]
        name = name.lstrip(":!/.")
        paths = [[name], name.split("/"), name.split(".")]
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
        return found[0]

    def _expression(self, scanner: Scanner) -> str:
        if not _is(token := next(scanner, ""), "{"):
            return str(token)
        words = []
        while not _is(token := next(scanner, Mark("}")), "}"):
            words.append(str(token))
        return " ".join(words)

    def _arithmetic(self, source: str, text: str, scope: Entries) -> str | Unknown:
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

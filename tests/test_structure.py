"""The rules of docs/architecture.md that neither ruff nor import-linter can check."""

import ast
import importlib
import re
from collections import Counter

from tests.helpers import ROOT

SOURCES = sorted((ROOT / "cfrom").rglob("*.py"))


def test_no_two_classes_share_a_name():
    """The tables of a case file are exempt, since their names are promised."""
    trees = (ast.parse(f.read_text(encoding="utf-8")) for f in SOURCES if f.name != "schema.py")
    names = Counter(n.name for t in trees for n in ast.walk(t) if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_few_files_of_the_reduction_name_the_viscosity_or_the_inflow():
    files = (file for file in SOURCES if "reduction" in file.relative_to(ROOT).parts)
    naming = [
        f.name for f in files if re.search("(?i)viscos|inflow", f.read_text(encoding="utf-8"))
    ]
    assert len(naming) <= 4, naming


def test_private_members_stay_in_their_module():
    """ruff finds every `a._b`. This bounds its exceptions, and finds `from a import _b`."""
    texts = {file: file.read_text(encoding="utf-8") for file in SOURCES}
    assert sum(text.count("SLF001") for text in texts.values()) <= 10
    imported = [
        (file.name, alias.name)
        for file, text in texts.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_")
    ]
    assert imported == []


def test_the_tests_mirror_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "cfrom" / folder).is_dir()] == []


def test_the_benchmarks_import():
    """CI does not run them, so nothing else would notice that a move has broken them."""
    for name in (
        "burgers",
        "flow",
        "stepping",
        "heat",
        "reduction",
        "parameters",
        "forecasts",
        "scale",
        "processes",
        "importing",
        "volumes",
        "lists",
        "shapes",
        "stability",
        "twins",
    ):
        assert importlib.import_module(f"tests.benchmarks.{name}").BENCHMARKS

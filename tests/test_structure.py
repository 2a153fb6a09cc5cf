"""The rules of docs/architecture.md that neither ruff nor import-linter can check."""

import ast
import importlib
from collections import Counter

from tests.helpers import ROOT

SOURCES = sorted((ROOT / "cfrom").rglob("*.py"))


def test_no_folder_has_more_than_14_modules():
    ((folder, count),) = Counter(file.parent for file in SOURCES).most_common(1)
    assert count <= 14, folder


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
        "importing",
    ):
        assert importlib.import_module(f"tests.benchmarks.{name}").BENCHMARKS

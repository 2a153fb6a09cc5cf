"""The manual's examples run, and its links lead somewhere.

A block whose fence names a file is written to it. `sh` and `python` blocks are run, in order.
"""

import re
import shlex
import shutil
import subprocess

import pytest

import cfrom
from cfrom.study.bundled import bundled_cases
from tests import helpers

PAGES = sorted([helpers.ROOT / "README.md", *(helpers.ROOT / "docs").glob("*.md")])
RUN = [
    "tutorial",
    "case",
    "api",
    "own",
    "heat",
    "parameters",
    "shapes",
    "stability",
    "twins",
    "export",
    "runs",
    "architecture",
]


@pytest.mark.parametrize(
    "name",
    helpers.slow_for(RUN, "tutorial", "parameters", "shapes", "stability", "heat", "api", "twins"),
)
def test_the_examples_run(tmp_path, monkeypatch, name):
    if name == "tutorial":
        helpers.import_gmsh()
    monkeypatch.chdir(tmp_path)
    text, names = (helpers.ROOT / f"docs/{name}.md").read_text(encoding="utf-8"), {}
    blocks = re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert {"sh", "python"} & {language for language, _, _ in blocks}
    for language, file, code in blocks:
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            assert helpers.command(*shlex.split(code)[1:]) == 0
    for source in tmp_path.glob("control.c") if shutil.which("cc") else ():
        subprocess.run(["cc", "-Wall", "-Werror", source, "-lm", "-o", "control"], check=True)
        assert 0.5 < float(subprocess.check_output(["./control"])) < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\(([^)#:]+)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            text = (page.parent / target).read_text(encoding="utf-8").lower().replace("'", "")
            assert anchor in [
                title.replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text)
            ]


def test_every_public_name_is_in_the_reference_and_has_a_docstring():
    text = (helpers.ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^::: cfrom\.(\w+)$", text)) == sorted(cfrom.__all__)
    assert [name for name in cfrom.__all__ if not getattr(cfrom, name).__doc__] == []


@pytest.mark.parametrize("name", bundled_cases())
def test_the_gallery_has_each_bundled_case(name):
    text = (helpers.ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert f"cfrom run {name}\n" in text and f"(gallery/{name}.png)" in text

"""A strict C compiler."""

import shutil
import subprocess

import pytest

from tests import helpers

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]


@pytest.fixture(scope="module")
def compiler():
    if not shutil.which("cc"):
        helpers.missing("cc", "on Debian it is in build-essential")

    def build(source, *flags):
        target = source.with_suffix(".out")
        done = subprocess.run(
            ["cc", *STRICT, *flags, source, "-lm", "-o", target], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return target

    return build

"""The cases that come with cfrom."""

from pathlib import Path


def bundled_cases() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    # A wheel holds problems/ and meshes/ inside the package. A checkout has them beside it.
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return {file.stem: file for file in sorted((root / "problems").glob("*.toml"))}

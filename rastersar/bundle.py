"""Where the bundled data lives."""

from pathlib import Path


def bundled(name: str) -> Path:
    """A file of `data/`, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).parent
    installed = package / "data" / name
    return installed if installed.exists() else package.parent / "data" / name

"""Where the bundled data lives."""

from pathlib import Path


def shipped(name: str) -> Path:
    """A folder that a wheel holds inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).exists() else package.parent / name


def bundled(name: str) -> Path:
    return shipped("data") / name

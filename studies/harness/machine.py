"""The hardware and the versions behind a measurement."""

import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from bnppl.core.parallel import usable_cores

LIBRARIES = ("bnppl", "numpy", "scipy", "jax", "numpyro", "arviz")


def hardware() -> str:
    """One line: the processor, the cores this process may use, and the system."""
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or "unknown processor"
    return f"{processor}, {usable_cores()} cores, {platform.system()} {platform.machine()}"


def installed(packages: Iterable[str]) -> dict[str, str]:
    """The version of each of these packages that is installed."""
    found = {}
    for package in packages:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def versions(peers: Iterable[str] = ()) -> dict[str, str]:
    return {"python": platform.python_version(), **installed((*LIBRARIES, *peers))}

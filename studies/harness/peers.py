"""A separate, cached virtual environment for the tools that benchmarks compare with."""

import os
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

from bnppl.core.errors import InputError, listing


def peer_python(folder: Path, project: Path, packages: Sequence[str]) -> Path:
    """The interpreter of an environment in `folder` that holds the project and `packages`."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    record = folder / "installed.txt"
    present = set(record.read_text().split()) if record.exists() else set()
    if python.exists() and present >= set(packages):
        return python
    print(f"installing {', '.join(packages)} in {folder}", file=sys.stderr)
    wanted = sorted(present | set(packages))
    try:
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        install = [
            str(python),
            "-m",
            "pip",
            "install",
            "--quiet",
            "-e",
            f"{project}[dask]",
            *wanted,
        ]
        subprocess.run(install, check=True, stdout=sys.stderr)
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(
            f"Could not install {listing(packages)} in {folder}: {error} "
            "Install them beside bnppl yourself, and run the study again."
        ) from error
    record.write_text("\n".join(wanted))
    return python

"""Running the command, or another module, in a process of its own, to measure it."""

import json
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

# A process starts with its parent's peak memory, so a small go-between runs the command.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
limit = json.loads(sys.argv[1])
try:
    done = subprocess.run(sys.argv[2:], stdout=subprocess.PIPE, check=True, timeout=limit)
except subprocess.TimeoutExpired:
    sys.exit(f"stopped after {limit:g} s")
except subprocess.CalledProcessError as error:
    sys.exit(f"exit code {error.returncode}")
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([json.loads(done.stdout), {
    "seconds": wall,
    "cpu_seconds": used.ru_utime + used.ru_stime,
    "peak_mb": used.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024),
}]))
"""


def run_command(*arguments: object) -> tuple[dict[str, Any], dict[str, float]]:
    """The JSON that it prints, and its time and peak memory."""
    return run_module("bnppl", *arguments, "--json")


def run_module(
    module: str,
    *arguments: object,
    environment: Mapping[str, str] | None = None,
    max_seconds: float | None = None,
) -> tuple[dict[str, Any], dict[str, float]]:
    """The same for any module that prints JSON. Raises RuntimeError if it fails or is stopped."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, json.dumps(max_seconds), *command],
        capture_output=True,
        text=True,
        env=environment,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    printed, cost = json.loads(done.stdout)
    return printed, cost

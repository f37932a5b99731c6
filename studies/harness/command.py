"""Running the command in a process of its own, to measure it."""

import json
import subprocess
import sys
from typing import Any

# A process starts with its parent's peak memory, so a small go-between runs the command.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, check=True)
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([json.loads(done.stdout), {
    "seconds": wall,
    "cpu_seconds": used.ru_utime + used.ru_stime,
    "peak_mb": used.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024),
}]))
"""


def run_command(*arguments: object) -> tuple[dict[str, Any], dict[str, float]]:
    """The JSON that it prints, and its time and peak memory."""
    command = [sys.executable, "-m", "bnppl", *map(str, arguments), "--json"]
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *command], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    printed, cost = json.loads(done.stdout)
    return printed, cost

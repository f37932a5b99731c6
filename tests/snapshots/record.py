"""Record results: `python -m tests.snapshots.record PATTERN...`, as in 'ordinal/*' or '*/check'.

Record only a new run, or one whose change is meant, and read the diff. To drop or rename a key,
edit the files instead, so that the numbers beside it stay those that were frozen.

A run is repeated with other random numbers, which shows what in it is Monte Carlo output. Such a
number gets a margin from the standard error that the result states for it, or else from its spread
over the replicates. The margins are such that right code fails a run at the rate LEVEL.
"""

import math
import statistics
import sys
import warnings
from fnmatch import fnmatch

from scipy.special import stdtrit

import bnppl
from tests.snapshots.recordings import ANY, ROUNDING, TEXT, differences, is_number, load, save
from tests.snapshots.runs import RUNS, result_of
from tests.support import LEVEL, z_limit

REPLICATES = 12
ESTIMATES_IN_A_RUN = 100  # at most, roughly

# Keys whose values are wording, or describe the machine.
UNFROZEN = {"notes", "reasons", "versions", "command", "source", "covers"}
# Any other text with a space in it is wording too, except under these keys.
CODES = {"chosen", "measure", "statistic", "outcome", "failed", "advised_likelihood"}
# Optima, roots and finite differences are computed to about five digits.
SEARCHED = ("optimum", "derivatives", "p_value")
SEARCH_PRECISION = 1e-4
# The numbers that the `se` beside them belongs to.
BESIDE_SE = {"log_marginal_likelihood", "log_evidence", "sampled", "gap", "probability", "value"}


def is_error(path):
    """Whether the number is itself a standard error, or a multiple of one."""
    keys = [key for key in path if isinstance(key, str)]
    return any(key in ("se", "smallest_error_caught") or key.endswith("_se") for key in keys)


def stated_error(result, path):
    """The standard error that the result gives for the number at `path`, or None."""
    *outer, key = path
    if outer[-1:] == ["families"]:
        return at(result, outer[:-1]).get("family_se", {}).get(key)
    record = at(result, outer)
    if not isinstance(record, dict):
        return None
    return record.get(f"{key}_se", record.get("se") if key in BESIDE_SE else None)


def at(result, path):
    for key in path:
        result = result[key]
    return result


def margin(results, path):
    """How far the number may be from the first result's. It is 0 for a closed form."""
    values = [at(result, path) for result in results]
    size = abs(values[0])
    is_searched = any(word in str(key) for key in path for word in SEARCHED)
    least = SEARCH_PRECISION * max(size, 0.1) if is_searched else 0
    if path[-1] == "max_gap" and at(results[0], path[:-1]).get("verdict") == "agree":
        # A gap that passes and is more than rounding is where an optimiser happened to stop.
        tolerance = at(results[0], path[:-1]).get("tolerance") or 0
        least = tolerance if size > ROUNDING else 0
    if max(values) - min(values) <= ROUNDING / 10 * max(size, 1):
        return least
    least = max(least, ROUNDING * max(size, 1))
    spread, stated = statistics.stdev(values), stated_error(results[0], path)
    # A stated error that is far below the spread belongs to another number of the same record.
    if stated and spread < 2 * stated:
        limit, error = z_limit(ESTIMATES_IN_A_RUN), stated
    else:
        limit, error = -stdtrit(len(values) - 1, LEVEL / 2 / ESTIMATES_IN_A_RUN), spread
    # A sampler now and then doubles its draws, which a few replicates may not show.
    if is_error(path):
        least = max(least, size / 2)
    return max(least, limit * math.sqrt(2) * error)  # both runs have that error


def rounded(number):
    return float(f"{number:.10g}") if isinstance(number, float) else number


def frozen(results, path=()):
    """The recording of what is at `path` in the results of one run's replicates."""
    values = [at(result, path) for result in results]
    first = values[0]
    key = next((key for key in reversed(path) if isinstance(key, str)), "")
    if key in UNFROZEN:
        return ANY
    if key in ("data_sha256", "seed"):  # the replicates differ in these by design
        return first
    if all(map(is_number, values)):
        if "diagnostics" in path:  # their tails are too heavy for a margin; the verdict uses them
            return ANY
        width = margin(results, path)
        return f"{first:.10g} ± {width:.2g}" if width else rounded(first)
    if any(type(value) is not type(first) for value in values):
        return ANY
    if isinstance(first, dict):
        shared = [name for name in first if all(name in value for value in values)]
        return {name: frozen(results, (*path, name)) for name in shared}
    if isinstance(first, list):
        if len(set(map(len, values))) > 1:
            return ANY
        return [frozen(results, (*path, index)) for index in range(len(first))]
    if isinstance(first, str) and key not in CODES and all(" " in value for value in values):
        return TEXT
    return first if values.count(first) == len(values) else ANY


def recording(name):
    results = [result_of(name, replicate) for replicate in range(3)]
    if frozen(results) != frozen(results[:1]):
        results += [result_of(name, replicate) for replicate in range(3, REPLICATES)]
    recorded = frozen(results)
    assert not list(differences(recorded, results[0]))
    return recorded


if __name__ == "__main__":
    warnings.simplefilter("ignore", bnppl.ResultWarning)
    names = [name for name in RUNS if any(fnmatch(name, pattern) for pattern in sys.argv[1:])]
    if not names:
        sys.exit(f"No run matches.\n{__doc__}")
    for name in names:
        group, key = name.split("/")
        save(group, load(group) | {key: recording(name)})
        print(name, flush=True)

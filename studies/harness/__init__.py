"""What every study shares: arguments, public data, resumable parts, peers and saved results."""

from studies.harness.command import run_command, run_module
from studies.harness.intervals import rate, rates_figure, wilson
from studies.harness.study import SKIPPED, Study, run_study

__all__ = [
    "SKIPPED",
    "Study",
    "rate",
    "rates_figure",
    "run_command",
    "run_module",
    "run_study",
    "wilson",
]

"""What every study shares: arguments, public data, resumable parts, peers and saved results."""

from studies.harness.intervals import wilson
from studies.harness.study import SKIPPED, Study, run_study

__all__ = ["SKIPPED", "Study", "run_study", "wilson"]

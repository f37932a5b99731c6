"""Run the audit in another library's test suite."""

from typing import Any

from bnppl.auditing.audit import audit, prepared_cases
from bnppl.auditing.results import Audit
from bnppl.auditing.worker import ScoreFunction
from bnppl.likelihoods.protocol import Prior

__all__ = ["assert_passes_audit", "audit_cases"]


def audit_cases(prior: Prior | None = None) -> list[str]:
    """The names of the built-in tables on which `prior` is defined, for `parametrize`."""
    prepared = prepared_cases(prior, None, None, seed=0)
    return [case.name for case, scorer in prepared.items() if not isinstance(scorer, str)]


def assert_passes_audit(
    score_function: ScoreFunction, prior: Prior | None = None, **options: Any
) -> Audit:
    """Fail with the audit's report unless it agrees. `options` are those of `bnppl.audit`."""
    __tracebackhide__ = True
    result = audit(score_function, prior, **options)
    if result.verdict != "agree":
        raise AssertionError(result.summary())
    return result

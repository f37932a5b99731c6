"""How a cross-check is run."""

import math
import numbers
from dataclasses import dataclass
from typing import Literal

from bnppl.core.errors import InputError, require_choice, require_positive, require_whole

MAX_SAMPLED_MEMBERS = 50
MIN_TARGET, MAX_TARGET = 1e-12, 1e12
# Nested sampling crosses the whole prior, so the same error costs it hundreds of times more.
NESTED_SLACK = 5.0


@dataclass(frozen=True)
class Settings:
    method: Literal["bridge", "nested", "both"] = "both"
    target_se: float = 0.1
    joint: bool = False
    claim: float | None = None
    effort: float = 1.0
    sampled_members: int = 3  # of the equivalence class, the DAG itself included
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("`method`", self.method, ("bridge", "nested", "both"))
        if not MIN_TARGET <= require_positive("`target_se`", self.target_se) <= MAX_TARGET:
            raise InputError(
                f"`target_se` must lie between {MIN_TARGET:g} and {MAX_TARGET:g} nats; "
                f"got {self.target_se!r}."
            )
        require_positive("`effort`", self.effort)
        require_whole("`seed`", self.seed)
        if require_whole("`sampled_members`", self.sampled_members) > MAX_SAMPLED_MEMBERS:
            raise InputError(
                f"`sampled_members` must be at most {MAX_SAMPLED_MEMBERS}; "
                f"got {self.sampled_members}."
            )
        if self.claim is not None and not (
            isinstance(self.claim, numbers.Real) and math.isfinite(self.claim)
        ):
            raise InputError(
                f"`claim` must be a finite log marginal likelihood in nats; got {self.claim!r}."
            )

    @property
    def methods(self) -> tuple[Literal["bridge", "nested"], ...]:
        return ("bridge", "nested") if self.method == "both" else (self.method,)

    def target_for(self, method: str) -> float:
        return self.target_se * (NESTED_SLACK if method == "nested" else 1)

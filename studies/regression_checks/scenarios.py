"""A regression of Y on A, B and C, with each kind of likelihood, sound or with one fault."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from bnppl.core.arrays import Floats

DAG = "[A][B|A][C][D][Y|A:B:C]"


class Rows(NamedTuple):
    rng: np.random.Generator
    a: Floats
    b: Floats
    d: Floats
    site: Floats
    mean: Floats  # the linear predictor

    def noise(self) -> Floats:
        return self.rng.standard_normal(len(self.a))

    def binary(self, shift: Any = 0, floor: float = 0) -> Any:
        chances = floor + (1 - 2 * floor) * expit(self.mean + shift)
        return np.where(self.rng.random(len(self.a)) < chances, "yes", "no")

    def levels(self, spread: Any = 1) -> Any:
        latent = self.mean + spread * self.rng.logistic(size=len(self.a))
        return np.digitize(latent, [-1.5, 0, 1, 2])

    def states(self) -> Any:
        utilities = np.outer([0, 1, -1], self.mean) + self.rng.gumbel(size=(3, len(self.a)))
        return np.array(["u", "v", "w"])[utilities.argmax(0)]

    def counts(self, factor: Any = 1) -> Any:
        return self.rng.poisson(factor * np.exp(1 + self.mean / 2))

    def frailty(self) -> Floats:
        return self.rng.gamma(3, 1 / 3, len(self.a))


class Scenario(NamedTuple):
    kind: str
    draw: Callable[[Rows], Any]
    fails: str = ""  # the assumption
    remedy: str | None = None


SOUND = {
    "linear": Scenario("linear", lambda r: r.mean + r.noise()),
    "logistic": Scenario("logistic", Rows.binary),
    "rare outcome": Scenario("logistic", lambda r: r.binary(-2.5)),
    "three states": Scenario("logistic", Rows.states),
    "ordinal": Scenario("ordinal", Rows.levels),
    "poisson": Scenario("poisson", Rows.counts),
    "negative binomial": Scenario("negative-binomial", lambda r: r.counts(r.frailty())),
    "curved": Scenario("logistic+nonlinear", lambda r: r.binary(r.a**2 / 2 - 0.5)),
    "Student-t": Scenario("student-t", lambda r: r.mean + r.rng.standard_t(4, len(r.a))),
    "varying variance": Scenario(
        "varying-variance", lambda r: r.mean + np.exp(r.a / 3) * r.noise()
    ),
}
PLANTED = {
    "interaction": Scenario(
        "linear", lambda r: r.mean + r.a * r.b / 3 + r.noise(), "additivity", "interactions"
    ),
    "curved log odds": Scenario(
        "logistic", lambda r: r.binary(r.a**2 / 2), "linearity", "nonlinear"
    ),
    "wrong link": Scenario(
        "logistic", lambda r: r.binary(10 * r.mean, 0.1), "calibration", "nonlinear+interactions"
    ),
    "overdispersion": Scenario(
        "poisson", lambda r: r.counts(r.frailty()), "overdispersion", "negative-binomial"
    ),
    "underdispersion": Scenario(
        "poisson", lambda r: r.rng.binomial(6, expit(r.mean / 3)), "overdispersion"
    ),
    "extra zeros": Scenario(
        "negative-binomial", lambda r: r.counts(4 * (r.noise() > -1)), "excess_zeros"
    ),
    "odds not proportional": Scenario(
        "ordinal", lambda r: r.levels(np.exp(r.a / 2)), "proportional_odds", "logistic"
    ),
    "missing arc": Scenario("logistic", lambda r: r.binary(r.d / 2), "independence"),
    "site effect": Scenario("ordinal", lambda r: r.levels() + (r.site == 0), "groups"),
    "trend": Scenario("poisson", lambda r: r.counts(np.linspace(0.7, 1.3, len(r.a))), "drift"),
    "repeats": Scenario(
        "logistic", lambda r: r.binary(r.noise().repeat(8)[: len(r.a)] * 2), "serial_dependence"
    ),
    "huge effects": Scenario("logistic", lambda r: r.binary(20 * r.mean), "prior_conflict"),
}


def simulate(scenario: Scenario, rows: int, rng: np.random.Generator) -> tuple[Any, str, list[str]]:
    """A table, its DAG and its likelihoods."""
    a, noise, d = rng.standard_normal((3, rows))
    b, c, site = a / 2 + noise, rng.integers(2, size=rows), rng.integers(4, size=rows)
    y = scenario.draw(Rows(rng, a, b, d, site * 1.0, 0.6 * a - 0.4 * b + 0.5 * c))
    table = {"A": a, "B": b, "C": np.array(["no", "yes"])[c], "D": d, "Y": y, "site": site}
    return table, DAG, ["regression", f"Y={scenario.kind}"]

"""A Gaussian node's standard prior, extended to the parameters of its relaxations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bnppl.graph import Family
from bnppl.likelihoods.choices import Likelihood
from bnppl.likelihoods.protocol import LocalPrior


@dataclass(frozen=True, eq=False)
class Relaxed(LocalPrior):
    """`spec` is the standard prior: the normal-Wishart one, or that of linear regressions."""

    spec: LocalPrior
    likelihoods: Mapping[str, Likelihood]

    likelihood_equivalent = False

    def sampled(self, node: str) -> bool:
        return True

    def warnings(self, families: Sequence[Family]) -> Iterable[str]:
        return self.spec.warnings(families)

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        table, size = self.table, 3 + min(max_parents, len(self.table.names) / 2)
        added = sum(
            len(own.relaxations - {"log", "student-t"}) for own in self.likelihoods.values()
        )
        size *= 1 + 2 * added / len(self.likelihoods)
        each = 2e-3 * min(2.5 ** min(max_parents, len(table.states) / 2), table.rows)
        each += 1e-7 * table.rows * size**2
        return each * families * len(self.likelihoods) / len(table.names)

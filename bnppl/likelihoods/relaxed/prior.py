"""A Gaussian node's standard prior, extended to the parameters of its relaxations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.likelihoods.choices import Likelihood
from bnppl.likelihoods.protocol import LocalPrior

MAX_TIED = 1 / 3


def ties(table: Table, node: str) -> str:
    """A sentence, if so many rows share one value that heavy tails would model only those."""
    rows = table.select([node]).observed_for(node)
    index = np.unique(rows.columns[node].values, return_inverse=True)[1]
    most = np.bincount(index, rows.weights).max(initial=0)
    if most <= max(2, MAX_TIED * rows.rows):
        return ""
    return f"{node} has one value in {most / rows.rows:.0%} of the rows."


@dataclass(frozen=True, eq=False)
class Relaxed(LocalPrior):
    """`spec` is the standard prior: the normal-Wishart one, or that of linear regressions."""

    spec: LocalPrior
    likelihoods: Mapping[str, Likelihood]

    likelihood_equivalent = False

    def sampled(self, node: str) -> bool:
        return True

    def warnings(self, families: Sequence[Family]) -> Iterable[str]:
        yield from self.spec.warnings(families)
        for node in dict.fromkeys(node for node, _ in families):
            if "student-t" in self.likelihoods[node].relaxations and (
                tied := ties(self.table, node)
            ):
                yield (
                    f"{tied} Student-t noise fits those rows and discounts the rest, so its arcs "
                    "and effects mislead. Group it into levels, and make it ordinal."
                )

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        table, size = self.table, 3 + min(max_parents, len(self.table.names) / 2)
        added = sum(
            len(own.relaxations - {"log", "student-t"}) for own in self.likelihoods.values()
        )
        size *= 1 + 2 * added / len(self.likelihoods)
        each = 2e-3 * min(2.5 ** min(max_parents, len(table.states) / 2), table.rows)
        each += 1e-7 * table.rows * size**2
        return each * families * len(self.likelihoods) / len(table.names)

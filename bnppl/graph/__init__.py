"""DAGs, their notations and their equivalence classes."""

from bnppl.graph.base import Arc, Family, Targets
from bnppl.graph.dag import DAG
from bnppl.graph.equivalence import CPDAG, EquivalenceClass

__all__ = ["CPDAG", "DAG", "Arc", "EquivalenceClass", "Family", "Targets"]

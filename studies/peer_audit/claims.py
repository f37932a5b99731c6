"""The audits to run, and the reported faults that they test."""

from dataclasses import dataclass
from functools import partial

from bnppl import DirichletPrior, NormalWishartPrior
from bnppl.likelihoods.protocol import Prior
from studies.peer_audit import peers


@dataclass(frozen=True)
class Run:
    package: str
    function: partial
    prior: Prior
    cases: tuple[str, ...] | None = None  # None is all of them


def _bdeu(package, function, ess=1.0, cases=None):
    return Run(package, partial(function, ess=ess), DirichletPrior(ess), cases)


def _bge(prior, cases=None, **settings):
    return Run("pybnesian", partial(peers.pybnesian_bge, **settings), prior, cases)


_ORDINARY = ("discrete/ordinary",)
RUNS = {
    "pgmpy BDeu": _bdeu("pgmpy", peers.pgmpy_bdeu),
    "pgmpy K2": Run("pgmpy", partial(peers.pgmpy_k2), DirichletPrior(local="k2")),
    "pgmpy BDeu, α = 1e12": _bdeu("pgmpy", peers.pgmpy_bdeu, 1e12, _ORDINARY),
    "pyAgrum BDeu": _bdeu("pyagrum", peers.pyagrum_bdeu),
    "pyAgrum K2": Run("pyagrum", partial(peers.pyagrum_k2), DirichletPrior(local="k2")),
    # A control: every α_ijk of this table is then a whole number.
    "pyAgrum BDeu, α = 144": _bdeu("pyagrum", peers.pyagrum_bdeu, 144.0, _ORDINARY),
    "pyAgrum BDeu, α = 1e12": _bdeu("pyagrum", peers.pyagrum_bdeu, 1e12, _ORDINARY),
    "PyBNesian BDeu": _bdeu("pybnesian", peers.pybnesian_bdeu),
    "PyBNesian BDeu, α = 1e12": _bdeu("pybnesian", peers.pybnesian_bdeu, 1e12, _ORDINARY),
    "PyBNesian BGe": _bge(NormalWishartPrior(preset="bnlearn")),
    "PyBNesian BGe, μ_0 = 0": _bge(NormalWishartPrior(preset="bidag"), mean=0.0),
    # Its T_0 is negative here, so there is no integral: the right answer would be an error.
    # Only a NaN is read from this run, and the stated scale is a stand-in.
    "PyBNesian BGe, α_W = n + 0.5": _bge(
        NormalWishartPrior(alpha_w=5.5, scale=1.0), ("gaussian/ordinary",), alpha_w=5.5
    ),
}


@dataclass(frozen=True)
class Claim:
    """Confirmed when `run` has a finding of one of these `kinds` on `case`."""

    text: str
    run: str
    case: str
    kinds: tuple[str, ...] = ("integral",)
    bridge: bool = False


_BROKEN = ("crash", "not_finite", "error", "timeout")
CLAIMS = [
    Claim("wrong on ordinary data", "pyAgrum BDeu", "discrete/ordinary", bridge=True),
    Claim("wrong with unseen parent configurations", "pgmpy K2", "discrete/sparse", bridge=True),
    Claim("far more so on wide families", "pgmpy K2", "discrete/12-parents"),
    Claim(
        "wrong with an unseen declared state", "pgmpy BDeu", "discrete/unseen-state", bridge=True
    ),
    *(
        Claim(text, run, case, ("integral", "not_finite"))
        for text, case in [
            ("wrong at an offset of 1e9", "gaussian/offset"),
            ("wrong or NaN for a copied column times 1e8", "gaussian/large-duplicate"),
        ]
        for run in ("PyBNesian BGe", "PyBNesian BGe, μ_0 = 0")
    ),
    *(
        Claim("inexact at a large α", f"{peer} BDeu, α = 1e12", "discrete/ordinary")
        for peer in ("pgmpy", "pyAgrum", "PyBNesian")
    ),
    *(
        Claim("crash or NaN with 64 parents", f"{peer} BDeu", "discrete/64-parents", _BROKEN)
        for peer in ("pgmpy", "pyAgrum", "PyBNesian")
    ),
    Claim("crash or NaN with 64 parents", "PyBNesian BGe", "gaussian/64-parents", _BROKEN),
    Claim(
        "NaN, not an error", "PyBNesian BGe, α_W = n + 0.5", "gaussian/ordinary", ("not_finite",)
    ),
]

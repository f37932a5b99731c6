"""The runs whose results are frozen: every command under every kind, and some command lines.

They use only the names that docs/reference.md makes public, so the code behind them may move.
"""

import inspect
import json
import tempfile
from pathlib import Path

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

import bnppl
from tests.snapshots.kinds import CUSTOM, KINDS
from tests.support import run

REFUSED = "InputError"  # the result of a run whose input is refused


def score(kind, seed):
    return bnppl.score(kind.table, kind.dag, **kind.options, effects=False, seed=seed).to_dict()


def effects(kind, seed):
    result = bnppl.score(kind.table, kind.dag, **kind.options, effects=True, seed=seed)
    return result.to_dict()["effects"]


def check(kind, seed):
    """Nested sampling compiles slowly for each model, so only the conjugate blocks have it."""
    is_other = kind.options.keys() & {"likelihood", "missing", "hidden"}
    method = "bridge" if is_other or kind.options.get("prior") is CUSTOM else "both"
    return bnppl.check(kind.table, kind.dag, **kind.options, method=method, seed=seed).to_dict()


def equivalence(kind, seed):
    """Without the level that samples, which `check` repeats."""
    options = {**kind.options, "sampled_members": 0, "draws": 1000}
    return call(bnppl.equivalence, kind.table, kind.dag, **options, seed=seed).to_dict()


def structures(kind, seed):
    options = {**kind.options, "dag": kind.dag, "top": 3}
    return call(bnppl.structures, kind.table, **options, seed=seed).to_dict()


def prediction(kind, seed):
    target = kind.frame.columns[-1]
    options = {**kind.options, "dag": kind.dag, "predict": kind.frame[:3], "target": target}
    return call(bnppl.structures, kind.table, **options, seed=seed).to_dict()["prediction"]


def compare(kind, seed):
    dags = {"dag": kind.dag, "rival": kind.rival}
    return bnppl.compare(kind.table, dags, **kind.options, seed=seed).to_dict()


def sensitivity(kind, seed):
    options = {**kind.options, "vary": kind.vary}
    return bnppl.sensitivity(kind.table, kind.dag, **options, seed=seed).to_dict()


def assumptions(kind, seed):
    options = {**kind.options, "quick": True}
    return call(bnppl.assumptions, kind.table, kind.dag, **options, seed=seed).to_dict()


def report(kind, seed):
    options = {**kind.options, "quick": True, "vary": kind.vary}
    result = bnppl.report(kind.table, kind.dag, **options, seed=seed).to_dict()
    parts = ("check", "structures", "sensitivity", "assumptions")
    return result | {part: conclusions(result[part]) for part in parts if result.get(part)}


def conclusions(part):
    """A part of a report without its lists and tables, which that command's own run freezes."""
    return {key: x for key, x in part.items() if key == "best" or not isinstance(x, dict | list)}


def posterior(kind, seed):
    fit = bnppl.posterior(kind.table, kind.dag, **kind.options, seed=seed)
    return fit.to_dict() | {"log_predictive": fit.log_predictive(kind.frame[:3]).tolist()}


def scorer(kind, seed):
    families = bnppl.DAG.parse(kind.dag).families
    scores, errors = bnppl.Scorer(kind.table, prior_of(kind)).estimates(families)
    pairs = zip(scores.tolist(), errors.tolist(), strict=True)
    return [{"log_marginal_likelihood": value, "se": se} for value, se in pairs]


def model(kind, seed):
    """The shape of every parameter, and the log density at one point that no seed chooses."""
    network = bnppl.model(kind.table, kind.dag, **kind.options)
    point = {}

    def place(site):
        if site["type"] != "sample" or site["is_observed"]:
            return None
        constrain = biject_to(site["fn"].support)
        shape = constrain.inverse_shape(site["fn"].shape())
        point[site["name"]] = constrain(np.cos(np.arange(np.prod(shape))).reshape(shape) / 2)
        return point[site["name"]]

    def density():
        return log_density(handlers.substitute(network, substitute_fn=place), (), {}, {})[0]

    with jax.enable_x64():
        value = float(jax.jit(density)())
    return {"log_density": value, "sites": {name: list(x.shape) for name, x in point.items()}}


def audit(kind, seed):
    """A score that is always 0 departs from every integral, so the result states the integral."""
    options = {"data": kind.table, "isolate": False, "seed": seed}
    return bnppl.audit(lambda *family: 0.0, prior_of(kind), **options).to_dict()


def call(function, *arguments, **options):
    """Leave out `hidden` where there is no such keyword: the DAG's extra node is then refused."""
    if "hidden" not in inspect.signature(function).parameters:
        options.pop("hidden", None)
    return function(*arguments, **options)


def prior_of(kind):
    """The kind's model, for what takes a prior and no `likelihood`."""
    if "likelihood" in kind.options:
        return bnppl.MixedPrior(likelihood=kind.options["likelihood"])
    return kind.options.get("prior")


COMMANDS = {
    command.__name__: command
    for command in (
        *(score, effects, check, equivalence, structures, prediction, compare, sensitivity),
        *(assumptions, report, posterior, scorer, model, audit),
    )
}
SAMPLING_COMMANDS = ("check", "report")
SLOW_RUNS = ("custom/equivalence", "missing-numbers/structures", "hierarchical/audit")

CHAIN, SMOKING = "[ALG][ANL|ALG][VECT|ALG]", "[Smoking][Pressure|Smoking][Proteins|Smoking]"
MIXED_DAG, FEW = "[top][ALG|top][ANL|ALG:top]", "Smoking,Pressure,Proteins,MWork"
CONJUGATE, UNIFORM = "--likelihood conjugate", "--structure-prior uniform"

WITHOUT_SAMPLING = {
    "score-bdeu": "score example:coronary --ess 5",
    "score-k2": "score example:coronary --local-prior k2",
    "score-bge": "score example:marks --preset bnlearn",
    "score-1995": "score example:marks --formula 1995",
    "score-2002": "score example:marks --formula 2002",
    "score-mixed": f"score MIXED --dag {MIXED_DAG} {CONJUGATE}",
    "structures-bdeu": f"structures example:coronary --columns {FEW} {CONJUGATE} {UNIFORM}",
    "structures-k2": f"structures example:coronary --columns {FEW} --local-prior k2 {UNIFORM}",
    "structures-mixed": f"structures MIXED --columns top,ALG,ANL {CONJUGATE} {UNIFORM}",
    "structures-constrained": f"structures example:coronary --columns {FEW} --top 3 "
    "--forbid Smoking->MWork --require Smoking->Pressure --leaves Proteins",
    "compare": f"compare example:marks --dag {CHAIN} --dag [ALG][ANL|ALG][VECT] --alpha-w 8",
    "sensitivity-worst": f"sensitivity example:coronary --dag {SMOKING} {CONJUGATE} --worst-case "
    "--versus [Smoking][Pressure][Proteins|Smoking] --vary ess=0.1:10:3",
    "sensitivity-arcs": f"sensitivity example:coronary --dag {SMOKING} {CONJUGATE} "
    "--vary ess=0.1:1000:5",
    "sensitivity-versus": f"sensitivity example:marks --dag {CHAIN} --versus [ALG][ANL|ALG][VECT] "
    "--vary alpha-w=4.5:50:3 --vary mean-shift=-3:3:3",
    "sensitivity-winner": f"sensitivity example:coronary --columns {FEW} {CONJUGATE} {UNIFORM} "
    "--vary ess=0.1:1000:5",
    "equivalence-k2": "equivalence example:coronary --local-prior k2 --sampled-members 0",
    "equivalence-mixed": f"equivalence MIXED --dag {MIXED_DAG} --sampled-members 0",
    "assumptions-discrete": f"assumptions example:coronary --dag {SMOKING} --quick {CONJUGATE}",
    "assumptions-mixed": f"assumptions MIXED --dag {MIXED_DAG} --quick --ordered {CONJUGATE}",
}
WITH_SAMPLING = {
    "structures-mcmc": "structures example:marks --columns ALG,ANL,VECT --method mcmc --top 1",
    "check-discrete": f"check example:coronary --dag {SMOKING}",
    "check-mixed": f"check MIXED --dag {MIXED_DAG} --method bridge {CONJUGATE}",
    "check-1995": f"check example:marks --dag {CHAIN} --formula 1995 --method bridge",
    "check-missing": "check GAPS --dag [ALG][ANL|ALG] --missing marginalize",
    "sensitivity-verify": f"sensitivity example:coronary --dag {SMOKING} --verify {CONJUGATE} "
    "--versus [Smoking][Pressure][Proteins|Smoking] --vary ess=0.001:10:3",
    "assumptions-relaxed": f"assumptions example:marks --dag [ALG][ANL|ALG] {CONJUGATE}",
    "report": f"report example:marks --dag {CHAIN} --quick --vary alpha-mu=0.5:2:3 "
    f"{CONJUGATE} {UNIFORM}",
}
COMMAND_LINES = WITHOUT_SAMPLING | WITH_SAMPLING


def printed(line, seed):
    """The JSON of a command line, in which MIXED and GAPS stand for tables made from the marks."""
    marks = bnppl.read_table("example:marks").to_frame()
    tables = {
        "MIXED": marks.assign(top=np.where(marks.STAT > 45, "yes", "no")),
        "GAPS": marks.assign(ALG=marks.ALG.mask(marks.index % 11 == 3)),
    }
    command, data, *options = line.split()
    with tempfile.TemporaryDirectory() as folder:
        if data in tables:
            tables[data].to_csv(Path(folder, "table.csv"), index=False)
            data = Path(folder, "table.csv")
        return json.loads(run(command, data, *options, "--seed", seed, "--json").stdout)


# A run's name is the file that records it, and its key in that file.
RUNS = [
    *(f"{kind}/{command}" for kind in KINDS for command in COMMANDS),
    *(f"command-lines/{name}" for name in COMMAND_LINES),
]


def is_slow(name):
    """Whether the run compiles a sampler, runs chains, or sweeps scores that are estimated."""
    group, key = name.split("/")
    if group not in KINDS:
        return key in WITH_SAMPLING
    if key == "sensitivity":
        return "prior" not in KINDS[group].options
    return key in SAMPLING_COMMANDS or name in SLOW_RUNS


def result_of(name, replicate=0):
    """A run's JSON. Each other `replicate` solves the same problem with other random numbers."""
    group, key = name.split("/")
    if group not in KINDS:
        return printed(COMMAND_LINES[key], replicate)
    suffix = f"_replicate{replicate}" if replicate else ""
    try:
        result = COMMANDS[key](KINDS[group].renamed(suffix), replicate)
    except bnppl.InputError:
        return REFUSED
    if key != "score" and isinstance(result, dict):
        result.pop("prior", None)  # it repeats that of `score`, apart from what `chosen` states
    return json.loads(json.dumps(result).replace(suffix, ""))

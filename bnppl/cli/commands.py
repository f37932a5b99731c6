"""The commands that run one analysis. Each option is a keyword of the function of that name."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

import bnppl
from bnppl.cli import options
from bnppl.cli.options import choice, dag_option, number, only_one, repeatable, stacked
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.recording import Recorded, recorded_command
from bnppl.cli.table_options import table_options
from bnppl.core.errors import InputError
from bnppl.core.result import TableResult


def _analysis(*own: Any) -> Any:
    """Make a command, with these options of its own, from a function that returns a result."""

    def decorate(analyse: Callable[..., TableResult]) -> click.Command:
        @functools.wraps(analyse)
        def run(output: Output, **values: Any) -> None:
            output.finish(replace(analyse(**values), command=recorded_command()))

        shared = stacked(
            table_options,
            options.group_option,
            *own,
            options.seed_option,
            options.scheduler_option,
            output_options,
        )
        return click.command(cls=Recorded)(shared(run))

    return decorate


_missing_option = click.option(
    "--missing",
    type=click.Choice(["drop", "marginalize"]),
    help="Drop incomplete rows, or keep them and sum over their missing cells. [default: drop up "
    "to 5% of the rows, and keep more]",
)
_drop_option = click.option(
    "--missing",
    type=click.Choice(["drop"]),
    help="Drop incomplete rows, however many. [default: stop if they are over 5% of the rows]",
)
_incomplete_options = stacked(
    _missing_option,
    repeatable(
        "--hidden",
        "NODE=STATES",
        "A node of the DAG that is no column, as in H=2. It implies --missing marginalize. "
        "`score` and `compare` also take a range, as in H=2:5.",
    ),
)
_summing_effort = number(
    "--effort", 1.0, "For a sampled sum over missing cells. Four times the effort halves its error."
)
_effects_option = click.option(
    "--effects/--no-effects",
    default=None,
    help="Give the size of each arc's effect, with an interval. [default: with --likelihood]",
)


@click.command(cls=Recorded)
@table_options
@options.group_option
@dag_option
@prior_options
@_incomplete_options
@_summing_effort
@_effects_option
@options.seed_option
@options.scheduler_option
@output_options
def score(effects: bool | None, output: Output, **given: Any) -> None:
    """Compute the log marginal likelihood.

    --out also saves the DAG, the posterior parameters and the fitted network.
    """
    result = bnppl.score(**given, effects=effects)
    # The posterior is for the score's own prior, and not for one that the evidence chooses.
    given |= {"dag": result.dag, "prior": given["prior"] or bnppl.MixedPrior()}
    del given["likelihood"], given["effect_scale"]
    if result.state_counts:
        given["hidden"] = max(result.state_counts, key=lambda own: own.probability).states
    if output.out is not None and "likelihoods" not in result.prior:
        notes: tuple[str, ...] = ()
        try:
            result = replace(result, posterior=bnppl.posterior(**given))
        except InputError as error:
            notes = (f"No parameters were saved: {error}",)
        if not notes and not any(name.startswith("posterior.") for name in result.attachments()):
            notes = (
                "No network file was saved, because no format holds this network or it is too "
                "large. parameters.csv has its parameters.",
            )
        result = replace(result, notes=(*result.notes, *notes))
    output.finish(result)


_effort_option = number("--effort", 1.0, "Scale the number of draws, and every budget, by this.")
check_options = stacked(
    choice("--method", "both bridge nested tempered all", "both runs bridge and nested sampling."),
    choice("--sampler", "hmc nuts", "Move the bridge's chains by bnppl's HMC, or NumPyro's NUTS."),
    number(
        "--target-se",
        0.1,
        "The largest standard error to accept for the bridge's total, in nats. The other "
        "estimators aim at five times this.",
    ),
    click.option("--joint", is_flag=True, help="Sample the whole network as one target."),
    click.option("--claim", type=float, help="Judge another tool's total in place of ours."),
    _incomplete_options,
    _effort_option,
    number(
        "--sampled-members", 3, "Compare this many equivalent DAGs by sampling, --dag included."
    ),
)


@_analysis(dag_option, prior_options, check_options)
def check(**given: Any) -> TableResult:
    """Check the closed form against bridge and nested sampling."""
    return bnppl.check(**given)


@_analysis(
    dag_option,
    prior_options,
    _drop_option,
    click.option(
        "--control",
        type=click.Choice(["mixture", "sigmoid", "tilted"]),
        help="Swap in a known case: a mixture of two Dirichlet priors, the sigmoid family, or a "
        "bivariate normal-Wishart times f(w_12).",
    ),
    number("--members", 200, "Compare at most this many; a larger class is sampled."),
    number("--sampled-members", 4, "Compare this many by sampling; 0 skips that level."),
    number("--draws", 4000, "Draws from the joint prior for each family."),
    number("--target-se", 0.1, "The standard error, in nats, for each sampled difference."),
    _effort_option,
)
def equivalence(**given: Any) -> TableResult:
    """Test that equivalent DAGs are treated alike.

    Likelihoods, prior densities, closed forms, sampled evidence and parameter independence each
    get their own verdict.
    """
    return bnppl.equivalence(**given)


def _structure_prior(structure_prior: tuple[str, ...], around: str | None) -> Any:
    from bnppl.search.structure_prior import parse_structure_prior

    return parse_structure_prior(structure_prior, around) if structure_prior or around else None


_structure_prior_options = options.option_group(
    "structure_prior",
    _structure_prior,
    repeatable(
        "--structure-prior",
        "TERMS",
        "sparse, uniform (over DAGs), classes, penalty=NATS, kappa=K, 'A->B=PROBABILITY' or "
        "beliefs=FILE. Terms multiply. [default: sparse in a search, else uniform]",
    ),
    click.option("--around", metavar="DAG", help="kappa's centre. [default: --prior-network]"),
)
_arc_rules = stacked(
    repeatable("--forbid", "ARCS", "Arcs to rule out: 'A->B,C--D', or anything that --dag reads."),
    repeatable("--require", "ARCS", "Arcs that every structure has."),
    repeatable("--roots", "COLUMNS", "Variables with no parents."),
    repeatable("--leaves", "COLUMNS", "Variables with no children."),
    click.option(
        "--tiers",
        metavar="TIERS",
        multiple=True,
        callback=only_one,
        help="Variables in time order, as 'a,b;c;d,e' or a Tetrad knowledge file. No arc leads "
        "into an earlier tier.",
    ),
    click.option(
        "--allow",
        metavar="ARCS",
        multiple=True,
        callback=lambda _context, _option, values: values or None,
        help="The only arcs that may occur, besides the required ones.",
    ),
)
space_options = stacked(
    repeatable("--columns", "COLUMNS", "The variables, comma-separated. [default: all]"),
    click.option(
        "--max-parents",
        type=int,
        help="The most parents of one node. [default: none where every family is quick to "
        "score; else a limit, with a note]",
    ),
    _arc_rules,
    _structure_prior_options,
)
search_options = stacked(
    number("--top", 10, "How many classes to list."),
    number("--chains", 4, "Chains of MCMC."),
    click.option("--draws", type=int, help="Draws in each chain. [default: until they converge]"),
    click.option(
        "--budget",
        type=float,
        metavar="SECONDS",
        help="The most CPU time for the chains. [default: 240, or that of 1,000 draws]",
    ),
)


@_analysis(
    click.option("--dag", metavar="DAG", help="Also give the probability of this DAG's class."),
    prior_options,
    space_options,
    _missing_option,
    choice("--method", "auto exact mcmc", "auto is exact up to 18 variables, and often to 20."),
    search_options,
    _effects_option,
    click.option("--predict", metavar="FILE", help="New rows, to predict by averaging structures."),
    click.option("--target", metavar="COLUMN", help="The column of the new rows to predict."),
)
def structures(**given: Any) -> TableResult:
    """Find the best structure and the probability of each arc."""
    return bnppl.structures(**given)


@_analysis(
    repeatable("--dag", "[NAME=]DAG", "A model string or a file. Give two or more."),
    prior_options,
    _structure_prior_options,
    _incomplete_options,
    _summing_effort,
    _effects_option,
)
def compare(**given: Any) -> TableResult:
    """Rank named DAGs by their posterior probabilities."""
    return bnppl.compare(**given)


sweep_options = stacked(
    click.option("--versus", metavar="DAG", help="A second DAG, for a Bayes factor against --dag."),
    repeatable(
        "--vary",
        "NAME[=LOW:HIGH[:POINTS]]",
        "One or two of ess, network-weight, alpha-mu, alpha-w, prior-mean, mean-shift, "
        "prior-scale, scale-factor and effect-scale. [default: a range around the chosen value, "
        "or else ess=0.1:1000; alpha-mu=0.01:100 for BGe; effect-scale=0.1:10 for regressions]",
    ),
    click.option(
        "--hyperprior",
        default="flat",
        metavar="DENSITY",
        help="For integrating a hyperparameter out: flat (on the grid's scale), uniform, "
        "lognormal=MEDIAN:SIGMA or gamma=SHAPE:RATE. [default: flat]",
    ),
    click.option("--verify", is_flag=True, help="Check by sampling at the ends and at the flips."),
    click.option(
        "--worst-case",
        is_flag=True,
        help="Also find the worst prior: with a confidence for each node, under contamination, and "
        "among nearby structure priors.",
    ),
    click.option(
        "--structure-factor",
        type=float,
        help="How far those structure priors may change each DAG's probability. [default: 2]",
    ),
)


@_analysis(
    dag_option,
    sweep_options,
    prior_options,
    space_options,
    _incomplete_options,
)
def sensitivity(**given: Any) -> TableResult:
    """Find out whether a conclusion survives another prior.

    With --dag and --versus, the conclusion is which of them wins. With --dag alone, it is the
    evidence on each present and each absent arc. With neither, it is the winning class.
    """
    return bnppl.sensitivity(**given)


design_options = stacked(
    click.option(
        "--ordered", is_flag=True, help="Rows are in order of collection: test for drift."
    ),
    number("--false-alarm-rate", 0.03, "The chance of any false alarm, over all tests together."),
)


@_analysis(
    dag_option,
    prior_options,
    _drop_option,
    design_options,
    click.option("--quick", is_flag=True, help="Skip the sampled relaxed models. Takes seconds."),
    _effort_option,
    _arc_rules,
)
def assumptions(**given: Any) -> TableResult:
    """Test the assumptions, and say which violations matter."""
    return bnppl.assumptions(**given)

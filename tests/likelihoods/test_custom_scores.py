"""A custom family's closed form in every command."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, gammaln, logsumexp
from scipy.stats import norm

import bnppl
from bnppl import CustomFamily, DirichletPrior, InputError
from bnppl.graph.dag import all_dags
from tests.likelihoods.documented import COUNTS, EXAMPLES, G_PRIOR, QNML
from tests.support import shared

MARKS, CORONARY, PAIR = "example:marks", "example:coronary", "[ALG][ANL|ALG]"
SMOKING = "[Smoking][Pressure|Smoking]"
THREE = bnppl.read_table(CORONARY).select(["Smoking", "Pressure", "Proteins"])
QUICK = {"method": "bridge", "sampled_members": 0}


def bdeu_marginal(frame, ess):
    counts = frame.groupby(list(frame), observed=False).size().to_numpy()
    alpha = ess / len(counts)
    return (
        gammaln(ess) - gammaln(ess + len(frame)) + (gammaln(alpha + counts) - gammaln(alpha)).sum()
    )


def bdeu_family(frame, node, parents, ess):
    given = bdeu_marginal(frame[parents], ess) if parents else 0
    return bdeu_marginal(frame[[*parents, node]], ess) - given


BY_HAND = [
    CustomFamily(None, bdeu_marginal, hyperparameters={"ess": 4}),
    CustomFamily(None, log_family=bdeu_family, hyperparameters={"ess": 4}),
]


def arcs(result):
    return {(arc.tail, arc.head): arc.probability for arc in result.arcs}


@pytest.mark.parametrize("example", EXAMPLES, ids=["counts", "g-prior", "qNML"])
def test_each_documented_family_reaches_structures_in_under_40_lines(example):
    assert "bnppl.structures(" in example
    assert len(example.splitlines()) < 40


@pytest.mark.parametrize(
    ("name", "best"), [("iris", -448.697), ("liver", -1305.010), ("ecoli", -1672.799)]
)
@pytest.mark.slow
def test_qnml_reproduces_the_published_optima(name, best):
    found = bnppl.structures(
        shared(f"data/real/silander_{name}.csv"), QNML, structure_prior="uniform"
    )
    assert found.best.log_marginal_likelihood == pytest.approx(best, abs=5e-4)


@pytest.mark.parametrize("family", BY_HAND)
def test_bdeu_by_hand_gives_the_shipped_scores_with_counts_experiments_and_missing_cells(family):
    frame = pd.DataFrame({"A": [*"aabbab", None], "B": list("xyxzzyx"), "n": [9, 3, 2, 7, 5, 0, 4]})
    table = bnppl.read_table(frame.assign(set=[*"    ", "B", "", ""]), counts="n", intervened="set")
    ours, theirs = (
        bnppl.score(table, "[A][B|A]", p, missing="drop") for p in (DirichletPrior(4), family)
    )
    assert (theirs.families, theirs.rows) == (pytest.approx(ours.families), ours.rows)
    both = bnppl.Scorer(table).sweep(ours.dag.families, [family, DirichletPrior(4), family])
    assert both == pytest.approx(np.tile(list(ours.families.values()), (3, 1)))


@pytest.mark.parametrize("family", BY_HAND)
def test_bdeu_by_hand_gives_the_shipped_posterior_over_structures(family):
    ours, theirs = (bnppl.structures(THREE, prior) for prior in (DirichletPrior(4), family))
    assert arcs(theirs) == pytest.approx(arcs(ours))
    assert [c.probability for c in theirs.classes] == pytest.approx(
        [c.probability for c in ours.classes]
    )


@pytest.mark.parametrize("family", BY_HAND)
def test_bdeu_by_hand_flips_where_the_shipped_one_does(family):
    ours, theirs = (
        bnppl.sensitivity(
            THREE, SMOKING, prior, versus="[Smoking][Pressure]", vary="ess=0.001:10:5"
        )
        for prior in (DirichletPrior(4), family)
    )
    assert [flip.at for flip in theirs.flips] == pytest.approx([ours.flips[0].at], rel=1e-5)
    assert theirs.derivatives[0].log_evidence == pytest.approx(
        ours.derivatives[0].log_evidence, rel=1e-5
    )


def test_a_class_of_a_score_that_is_not_equivalent_holds_the_sum_of_its_members():
    def lopsided(frame, node, parents):
        return 0.7 * sum(parent < node for parent in parents)

    frame = THREE.to_frame()
    weights = {d: sum(lopsided(frame, *f) for f in d.families) for d in all_dags(THREE.names)}
    for found in bnppl.structures(
        THREE, CustomFamily(None, log_family=lopsided), structure_prior="uniform"
    ).classes:
        own = [weight for dag, weight in weights.items() if dag.equivalent(found.dag)]
        assert found.probability == pytest.approx(
            math.exp(logsumexp(own) - logsumexp([*weights.values()]))
        )


def test_many_calls_go_through_the_task_runner_and_keep_their_order():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *work):
            self.tasks += 1
            return super().submit(*work)

    names = list("ABCDEFGH")
    families = [
        (n, p)
        for n in names
        for k in range(8)
        for p in itertools.combinations(sorted(set(names) - {n}), k)
    ]
    family = CustomFamily(None, log_family=lambda _, node, parents: ord(node) + len(parents) / 10)
    with Counting(3) as pool, bnppl.use_executor(pool):
        found = bnppl.Scorer({name: [0.5, 1.5] for name in names}, family).families(families)
    assert found.tolist() == [ord(node) + len(parents) / 10 for node, parents in families]
    assert pool.tasks > 1


def test_a_function_that_changes_its_frame_harms_no_other_call():
    def careless(frame, node, parents):
        frame.loc[:, "ALG"] += 1
        parents.append("ALG")
        return frame["ALG"].iloc[0]

    assert (
        len(
            set(bnppl.score(MARKS, PAIR, CustomFamily(None, log_family=careless)).families.values())
        )
        == 1
    )


@pytest.mark.slow
def test_the_g_prior_agrees_with_its_integral_and_a_wrong_g_does_not():
    assert bnppl.check(MARKS, PAIR, G_PRIOR, **QUICK).verdict == "agree"
    wrong = replace(G_PRIOR, log_family=lambda *family, g: G_PRIOR.log_family(*family, g=2 * g))
    families = bnppl.check(MARKS, PAIR, wrong, **QUICK).estimates["bridge"].families
    assert (families["ALG"].verdict, families["ANL"].verdict) == ("agree", "disagree")


def test_a_sweep_passes_each_value_on_and_takes_any_name_and_sign():
    def shifted(frame, node, parents, Shift, degree):
        return len(parents) * (Shift - len(range(degree)))

    family = CustomFamily(None, log_family=shifted, hyperparameters={"Shift": 1.0, "degree": 2})
    found = bnppl.sensitivity(MARKS, PAIR, family, versus="[ALG][ANL]", vary="Shift=-3:7")
    assert [flip.at for flip in found.flips] == pytest.approx([2])
    assert [(d.parameter, d.log_bayes_factor) for d in found.derivatives] == [
        ("Shift", pytest.approx(1))
    ]
    assert "Shift = 2" in found.summary()


@pytest.mark.slow
def test_a_sweep_of_g_is_verified_by_sampling():
    found = bnppl.sensitivity(
        MARKS, PAIR, G_PRIOR, versus="[ALG][ANL]", vary="g=1:1000", verify=True
    )
    assert (found.verdict, len(found.verification)) == ("agree", 4)


def logistic(node):
    if not node.states:
        return dist.Normal(numpyro.sample("mean", dist.Normal()), 1)
    slope = numpyro.sample("slope", dist.Normal())
    return dist.Bernoulli(logits=slope * node.parents.sum(axis=1))


def by_quadrature(frame, node, parents):
    grid = np.linspace(-8, 8, 4001)[:, None]
    if node == "X":
        terms = norm.logpdf(frame["X"].to_numpy(), grid)
    else:
        sign = 2 * frame["Y"].cat.codes.to_numpy() - 1
        terms = np.log(expit(sign * grid * frame[parents].to_numpy(float).sum(axis=1)))
    return logsumexp(terms.sum(axis=1) + norm.logpdf(grid[:, 0])) + math.log(16 / 4000)


X = norm.ppf((np.arange(40) + 0.5) / 40)
DOSES = {"X": X, "Y": np.where(X + np.resize([0.5, -0.5], 40) > 0, "yes", "no")}
LOGISTIC = CustomFamily(logistic, log_family=by_quadrature)


def test_a_categorical_node_may_have_a_continuous_parent():
    found = bnppl.check(DOSES, "[X][Y|X]", LOGISTIC, **QUICK)
    assert (found.verdict, found.equivalence.members) == ("agree", 2)
    assert arcs(bnppl.structures(DOSES, LOGISTIC))["X", "Y"] > 0.99
    assert bnppl.structures(DOSES, LOGISTIC, require="X->Y").structures_allowed == 1
    with pytest.raises(InputError, match="cannot have the continuous parent"):
        bnppl.Scorer(DOSES, LOGISTIC).sweep([("Y", ["X"])], [bnppl.MixedPrior()])


def test_members_that_the_local_model_was_not_asked_about_are_left_out_with_a_note():
    found = bnppl.equivalence(DOSES, "[Y][X|Y]", LOGISTIC, sampled_members=0)
    assert found.members == 1
    assert "were not tested" in found.notes[-1]


def test_a_prior_centred_on_a_categorical_column_sees_every_row():
    def centred(node):
        share = node.values.mean()
        return dist.Bernoulli(numpyro.sample("p", dist.Beta(50 * share, 50 * (1 - share))))

    def beta_binomial(frame, node, parents):
        counts = frame[node].value_counts().to_numpy()
        alpha = 50 * counts / counts.sum()
        return (
            gammaln(50)
            - gammaln(50 + len(frame))
            + (gammaln(alpha + counts) - gammaln(alpha)).sum()
        )

    table = bnppl.read_table({"A": ["a", "b"], "n": [30, 4]}, counts="n")
    assert (
        bnppl.check(table, "[A]", CustomFamily(centred, log_family=beta_binomial), **QUICK).verdict
        == "agree"
    )


@pytest.mark.slow
def test_the_densities_of_a_prior_that_depends_on_the_rows_are_not_said_to_agree():
    def bds(node):
        occupied = (jnp.bincount(node.configuration, length=node.configurations) > 0).sum()
        alpha = jnp.full((node.configurations, node.states), 1 / occupied / node.states)
        return dist.Categorical(numpyro.sample("theta", dist.Dirichlet(alpha))[node.configuration])

    table = bnppl.read_table({"A": list("aabb"), "B": list("xyxy")}, states={"A": "a,b,c"})
    found = bnppl.equivalence(table, "[A][B|A]", CustomFamily(bds), sampled_members=0)
    assert found.levels["prior"].verdict == "inconclusive"
    assert "depends on the rows" in found.levels["prior"].detail


def test_a_score_without_a_model_is_reported_as_not_tested(tmp_path):
    found = bnppl.report(THREE, SMOKING, BY_HAND[1], vary="ess=1:10:3")
    assert (found.verdict, found.answers["check"].short) == ("inconclusive", "Not tested.")
    assert found.check.log_marginal_likelihood == pytest.approx(
        bnppl.score(THREE, SMOKING, DirichletPrior(4)).log_marginal_likelihood
    )
    assert found.check.summary().startswith("INCONCLUSIVE")
    assert found.sensitivity.parameters[0].parameter == "ess"
    found.save(tmp_path)
    page = bnppl.load(tmp_path).to_html()
    assert "not checked against an integral" in page
    assert "written in NumPyro" not in page


def test_equivalence_of_a_score_without_a_model_tests_the_scores_alone():
    levels = bnppl.equivalence(THREE, SMOKING, QNML).levels
    assert {name: at.verdict for name, at in levels.items() if at.applies} == {
        "closed_form": "agree"
    }
    lopsided = CustomFamily(None, log_family=lambda frame, node, parents: len(node) * len(parents))
    assert bnppl.equivalence(THREE, SMOKING, lopsided).verdict == "disagree"


@pytest.mark.slow
def test_a_report_of_the_g_prior_checks_it_and_varies_g():
    found = bnppl.report(MARKS, PAIR, G_PRIOR, quick=True)
    assert (found.verdict, list(found.left_out)) == (
        "agree",
        ["structures", "assumptions", "effects"],
    )
    assert "g from 0.88 to 8800" in found.to_html()


MODEL_ONLY = CustomFamily(COUNTS.local)


HOLED = bnppl.read_table(MARKS).to_frame().assign(ALG=lambda own: own.ALG.mask(own.index == 3))


@pytest.mark.parametrize(
    ("call", "needs"),
    [
        (lambda: bnppl.score(MARKS, PAIR, MODEL_ONLY), "`log_family` or `log_marginal`"),
        (lambda: bnppl.structures(MARKS, MODEL_ONLY), "closed form"),
        (lambda: bnppl.Scorer(MARKS).sweep([("ALG", ())], [MODEL_ONLY]), "closed form"),
        (lambda: bnppl.Scorer(MARKS, G_PRIOR).subset_marginals([[True] * 5]), "`log_marginal`"),
        (lambda: bnppl.check(THREE, SMOKING, QNML), "`local`"),
        (lambda: bnppl.model(THREE, SMOKING, QNML), "`local`"),
        (lambda: bnppl.sensitivity(THREE, SMOKING, BY_HAND[0], verify=True), "`local`"),
        (lambda: bnppl.sensitivity(MARKS, PAIR, COUNTS), "`hyperparameters`"),
        (lambda: bnppl.sensitivity(MARKS, PAIR, G_PRIOR, vary="ess"), "Choose from 'g'"),
        (lambda: bnppl.posterior(MARKS, PAIR, G_PRIOR), "conjugate"),
        (lambda: bnppl.assumptions(MARKS, PAIR, G_PRIOR), "conjugate"),
        (lambda: bnppl.structures(MARKS, G_PRIOR, predict=MARKS), "conjugate"),
        (lambda: bnppl.model(MARKS, PAIR, G_PRIOR, hierarchical_nodes=True), "conjugate"),
        (lambda: bnppl.check(HOLED, PAIR, G_PRIOR, missing="marginalize"), "conjugate"),
        (lambda: bnppl.audit(lambda *_: 0, G_PRIOR), "bnppl.check"),
        (lambda: CustomFamily(None), "a closed form, or both"),
        (lambda: CustomFamily(None, bdeu_marginal, bdeu_family), "either"),
        (lambda: replace(G_PRIOR, hyperparameters={}), r"local\(node\)"),
        (lambda: replace(G_PRIOR, hyperparameters={"g": 1, "h": 2}), "g=…, h=…"),
        (lambda: replace(G_PRIOR, hyperparameters={"g": "wide"}), "finite number"),
        (lambda: replace(G_PRIOR, hyperparameters={"best": 1}), "another keyword"),
        (
            lambda: bnppl.score(MARKS, PAIR, CustomFamily(None, log_family=lambda *_: -np.inf)),
            "for ALG",
        ),
    ],
)
def test_what_cannot_be_done_says_what_it_needs(call, needs):
    with pytest.raises(InputError, match=needs):
        call()


def test_a_range_that_cannot_resolve_the_stated_value_is_refused():
    family = CustomFamily(None, log_family=lambda f, n, p, g: -g, hyperparameters={"g": 1})
    with pytest.raises(InputError, match="needs LOW above 0"):
        bnppl.sensitivity(MARKS, PAIR, family, vary="g=0:1e6")


def test_errors_name_the_hyperparameters():
    def score(frame, node, parents, q, **others):
        return math.log(1 - q) if q < 1 else math.nan

    family = CustomFamily(None, log_family=score, hyperparameters={"q": np.float32(0.25)})
    with pytest.raises(InputError, match=r"q = 1\.\d+ must return one finite number"):
        bnppl.sensitivity(MARKS, PAIR, family)
    three = replace(family, hyperparameters={"q": 0.1, "a": 1, "b": 1})
    with pytest.raises(InputError, match="Name one or two of the hyperparameters 'q', 'a', 'b'"):
        bnppl.sensitivity(MARKS, PAIR, three)


def test_a_report_does_not_join_a_check_with_the_sweep_of_another_formula():
    def right(frame, node, parents, ess):
        return bdeu_family(frame, node, parents, ess)

    def wrong(frame, node, parents, ess):
        return bdeu_family(frame, node, parents, ess) - len(parents)

    wrong.__name__ = "right"
    good, bad = (
        CustomFamily(None, log_family=f, hyperparameters={"ess": 4}) for f in (right, wrong)
    )
    made = bnppl.report(CORONARY, SMOKING, good, vary="ess=1:10:3")
    assert bnppl.report([made.check, made.sensitivity]).sensitivity is made.sensitivity
    with pytest.raises(InputError, match="same closed form"):
        bnppl.report([made.check, bnppl.sensitivity(CORONARY, SMOKING, bad, vary="ess=1:10:3")])


def test_a_report_does_not_speak_for_a_stated_prior_that_was_not_tried():
    family = replace(BY_HAND[1], hyperparameters={"ess": 5000})
    answer = bnppl.report(CORONARY, SMOKING, family, vary="ess=1:10:3").answers["sensitivity"]
    assert (answer.short, answer.tone) == ("Not examined at the stated prior.", "unsure")
    assert "At α = 10," in answer.detail


def test_members_of_a_mixed_class_are_compared_or_said_to_be_left_out():
    table = {"X": np.linspace(0, 1, 20), "Y": ["a", "b"] * 10}
    family = CustomFamily(
        None, log_family=lambda f, node, parents: len(parents) * (node == "X") * 3
    )
    assert bnppl.equivalence(table, "[Y][X|Y]", family).verdict == "disagree"

    def local(node):
        location = numpyro.sample("location", dist.Normal())
        return dist.Bernoulli(logits=location) if node.states else dist.Normal(location)

    headline = bnppl.equivalence(table, "[Y][X|Y]", CustomFamily(local)).headline
    assert "were not tested" in headline
    assert "alone" not in headline

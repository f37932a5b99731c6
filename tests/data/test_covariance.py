"""A covariance matrix gives what its rows give, or says that rows are needed."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings

import bnppl
from tests.data.samples import as_text, notes, read
from tests.data.test_frames import saved
from tests.graph.strategies import damaged
from tests.support import run, run_json, shared

MARKS = bnppl.read_table("example:marks")
FRAME = MARKS.to_frame()
COVARIANCE, DAG = FRAME.cov(), "[ALG][ANL|ALG][VECT|ALG:ANL]"
NAMES, FULL = list(FRAME), COVARIANCE.to_numpy().tolist()
LOWER = [row[: k + 1] for k, row in enumerate(FULL)]
TETRAD = as_text([[88], NAMES, *LOWER], "\t")
TABLE = read(TETRAD)

FORMS = {
    "tetrad": TETRAD,
    "square tetrad": as_text([[88], NAMES, *FULL], " "),
    "labelled tetrad": "88\n" + COVARIANCE.to_csv() + as_text([["mean", *FRAME.mean()]]),
    "parquet": COVARIANCE.to_parquet(),
    "utf-16": TETRAD.encode("utf-16"),
    "pandas": COVARIANCE.to_csv(),
    "rows in another order": COVARIANCE[::-1].to_csv(),
    "no row names": COVARIANCE.to_csv(index=False),
    "R": COVARIANCE.to_csv(sep=" ", index_label=False),
    "decimal commas": COVARIANCE.to_csv(sep=";", decimal=","),
    "triangle": as_text([NAMES, *LOWER]),
    "upper triangle": COVARIANCE.where(np.triu(np.ones((5, 5), bool))).to_csv(),
    "xlsx": saved(COVARIANCE.to_excel).read(),
}


def value(*arguments, **options):
    return bnppl.score(*arguments, **options).log_marginal_likelihood


@pytest.mark.parametrize("form", FORMS)
def test_every_form_scores_as_the_rows_do(form):
    table = read(FORMS[form], sample_size=None if "tetrad" in form else 88)
    assert table.rows == 88
    assert value(table, DAG) == pytest.approx(value(MARKS, DAG), abs=1e-8)


def test_a_matrix_without_its_sample_size_is_doubted():
    assert read(FORMS["pandas"] + as_text([["mean", *FRAME.mean()]])).doubts.is_covariance


def test_objects_and_few_rows():
    for data, names in ((COVARIANCE[::-1], None), (COVARIANCE.to_numpy(), NAMES)):
        table = bnppl.read_table(data, names=names, sample_size=88)
        assert value(table, DAG) == pytest.approx(value(MARKS, DAG))
    few = FRAME[:4] + 0.5
    assert value(bnppl.read_table(few.cov(), sample_size=4), DAG) == pytest.approx(value(few, DAG))


def test_the_commands_on_sufficient_statistics_agree_with_the_rows():
    def findings(table):
        search = bnppl.structures(table)
        sweep = bnppl.sensitivity(table, DAG, versus="[ALG][ANL][VECT]", vary="alpha-mu=1:10:3")
        ranked = bnppl.compare(table, [DAG, "[ALG][ANL|ALG][VECT|ALG]"])
        frames = (result.to_frame().select_dtypes(float) for result in (search, sweep, ranked))
        linear = value(table, DAG, likelihood="regression")
        return np.concatenate([[linear], *(np.sort(frame.to_numpy().ravel()) for frame in frames)])

    assert findings(TABLE) == pytest.approx(findings(MARKS), abs=1e-6, nan_ok=True)


def test_a_prior_mean_needs_the_means():
    prior = bnppl.NormalWishartPrior(preset="bidag")
    with pytest.raises(bnppl.InputError, match="needs the means"):
        bnppl.score(TABLE, DAG, prior)
    table = read(FORMS["pandas"] + as_text([["mean", *FRAME.mean()]]), sample_size=88)
    assert value(table, DAG, prior) == pytest.approx(value(MARKS, DAG, prior))


def test_correlations_need_their_standard_deviations():
    matrix = FRAME.corr().to_csv()
    assert "standard deviation was taken as 1" in notes(read(matrix, sample_size=88))
    matrix += FRAME.agg(["std", "mean"]).to_csv(header=False)
    assert read(matrix).doubts.is_covariance
    full = read(matrix, sample_size=88)
    prior = bnppl.NormalWishartPrior(preset="bidag")
    assert value(full, DAG, prior) == pytest.approx(value(MARKS, DAG, prior))
    assert "taken as 1" not in notes(full)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bnppl.assumptions(TABLE, DAG),
        lambda: bnppl.score(TABLE, DAG, likelihood="ALG=student-t"),
        lambda: bnppl.score(TABLE, DAG, likelihood="ALG=poisson"),
        lambda: bnppl.score(TABLE, "[H][ALG|H][ANL|H]", hidden="H=2"),
        lambda: bnppl.score(TABLE, DAG, bnppl.CustomFamily(None, log_family=lambda *_: 0.0)),
        lambda: bnppl.structures(TABLE, predict=FRAME, target="ALG"),
        lambda: bnppl.structures(MARKS, predict=TABLE, target="ALG"),
        lambda: bnppl.posterior(TABLE, DAG).log_predictive(FRAME),
        lambda: bnppl.model(TABLE, DAG),
        lambda: bnppl.read_table(TABLE, categorical="ALG"),
        lambda: TABLE.take(slice(4)),
        TABLE.to_frame,
    ],
)
def test_the_rest_says_that_it_needs_rows(call):
    with pytest.raises(bnppl.InputError, match=r"needs the (rows|means)"):
        call()


@pytest.mark.slow
def test_a_report_checks_the_number_and_tests_no_assumption():
    made = bnppl.report(TABLE, DAG, quick=True)
    assert made.check.verdict == "agree"
    assert made.check.log_marginal_likelihood == pytest.approx(value(MARKS, DAG))
    assert "log_likelihood" not in str(made.check.to_arviz())
    assert made.assumptions is None
    assert "needs the rows" in made.to_html()


@pytest.mark.parametrize(
    ("text", "size", "cause"),
    [
        (TETRAD, 89, "sample size in the stream is 88"),
        (FRAME.to_csv(index=False), 88, "5 names and 88 rows"),
        (FORMS["pandas"], 3, "rank 5"),
        (FORMS["pandas"], 1, "at least 2"),
        ("a,b\n1,.5\n.4,1\n", 9, "both 0.5 and 0.4"),
        ("2 1 0\n1 3 1\n0 1 4\n", 9, "`names`"),
        ("a,b\n1\n2,1\n", 9, "negative eigenvalue"),
        ("a,b\n1\n.5*,1\n", 9, r"'.5\*', in the row 'b'"),
        ("a,b\n4\n0,1\nsd,2,1\n", 9, "sd needs correlations"),
        ("a,b\n1\n0,1\nsd,2,-1\n", 9, "numbers from 1e-75"),
        ("a,b\n1\n0,1\nsd,2\n", 9, "sd is incomplete"),
        ("a,b\n0\n0,1\n", 9, "variance of 'a'"),
        (",a,b\na,1,0\nc,0,1\n", 9, "'b', 'c'"),
        ("9\na b c\n1\n.5 1\n", None, "3 names and 2 rows|differ in the names"),
    ],
)
def test_a_bad_matrix_is_named(text, size, cause):
    with pytest.raises(bnppl.InputError, match=cause):
        read(text, sample_size=size)


@settings(max_examples=200)
@given(damaged(["9\na b c\n1\n.5 1\n.1 .4 1\nsd 1 2 3\n", ",a,b\na,2,1\nb,1,2\nmean,0,1\n"]))
def test_fuzzed_matrices(text):
    with contextlib.suppress(bnppl.InputError):
        table = read(text.encode(errors="replace"), sample_size=9)
        assert table.rows == 9
        assert np.isfinite(table.numbers(table.names)).all()


def test_the_command():
    found = run_json("score", shared("data/formats/cites.cov.txt"), "--dag", "[PUBS][CITES|PUBS]")
    assert found["rows"] == 164
    failed = run("assumptions", "-", "--sample-size", 88, "--dag", DAG, stdin=FORMS["pandas"])
    assert (failed.exit_code, "needs the rows" in failed.stderr) == (2, True)

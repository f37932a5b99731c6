"""No written file holds a value of a single row, unless `keep_rows` asks for it."""

import base64
import re

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray

import bnppl
from bnppl.cli.main import COMMANDS, cli
from bnppl.criticism.findings import FEWEST_IN_A_POINT, plot_bins
from bnppl.samplers.arviz_compat import arviz
from tests.storage.test_samples import SAMPLES
from tests.support import run

ROWS, OUTLIER, DAG = 83, 41, "[age][income|age]"
NUMBER = re.compile(r"-?\d+\.\d{4,}")
SVG = re.compile(r"data:image/svg\+xml;base64,([^\"]+)")


def planted():
    rng = np.random.default_rng(5)
    age = rng.normal(45, 9, ROWS)
    income = 60 + (age - 45) ** 2 / 12 + rng.normal(0, 3, ROWS)
    income[OUTLIER - 1] += 90
    ward = ["rare", *rng.choice(["east", "west"], ROWS - 1)]
    return pd.DataFrame({"age": age, "income": income, "ward": ward})


TABLE = planted()
RESIDUALS = TABLE.income - np.polyval(np.polyfit(TABLE.age, TABLE.income, 1), TABLE.age)
CELLS = TABLE[["age", "income"]].to_numpy().ravel()
SECRETS = (TABLE.age, TABLE.income, RESIDUALS, RESIDUALS.abs(), np.log(TABLE.income))


def arrays_in(path):
    """Each array, column or set of plotted points in a file, and the numbers in its text."""
    if path.suffix == ".npz":
        with np.load(path) as archive:
            yield from archive.values()
    elif path.suffix == ".nc":
        for group in xarray.open_groups(path, engine="h5netcdf").values():
            with group:
                yield from (variable.values for variable in group.data_vars.values())
    elif path.suffix != ".png":
        text = path.read_text("utf-8")
        yield np.array(NUMBER.findall(text), float)
        if path.suffix == ".csv":
            yield from pd.read_csv(path).select_dtypes("number").to_numpy().T
        for image in SVG.findall(text):
            for group in base64.b64decode(image).decode().split("<g"):
                points = re.findall(r'<use [^>]*? x="([\d.]+)" y="([\d.]+)"', group)
                yield from np.array(points, float).T


def spacing(values):
    """The gaps among the six largest values, in a form that no change of units alters."""
    top = np.unique(values[np.isfinite(values)])[-6:]
    return np.diff(top) / np.ptp(top) if len(top) == 6 else np.full(5, np.nan)


def gives_rows_away(array):
    values = np.ravel(array).astype(float)
    ends = (spacing(sign * values) for sign in (1, -1))
    is_image = any(
        np.allclose(end, spacing(np.asarray(secret)), atol=1e-4)
        for end in ends
        for secret in SECRETS
    )
    return ROWS in array.shape or is_image or np.isin(values.round(9), CELLS.round(9)).any()


def leaking(directory):
    files = (path for path in directory.iterdir() if path.is_file())
    return {path.name for path in files if any(map(gives_rows_away, arrays_in(path)))}


def saved(result, directory, **options):
    result.save(directory, **options)
    return bnppl.load(directory)


@pytest.fixture(scope="module")
def tested():
    return bnppl.assumptions(TABLE, DAG, quick=True, likelihood="conjugate")


@pytest.fixture
def no_plots(monkeypatch, tested):
    monkeypatch.setattr(type(tested), "figures", lambda self: {})


def outlier(result):
    return next(f for f in result.violations if (f.assumption, *f.nodes) == ("outliers", "income"))


def test_the_search_finds_values_in_any_units_and_passes_summaries():
    assert gives_rows_away(np.array([0.0, TABLE.age[7]]))
    assert gives_rows_away(3 - 0.2 * np.sort(RESIDUALS)[-10:])
    assert not gives_rows_away(np.sort(TABLE.age)[3:].reshape(-1, 5).mean(1))


def test_assumptions_are_saved_with_pooled_plots_and_no_outlying_row(tested, tmp_path, no_plots):
    loaded = saved(tested, tmp_path)
    assert not leaking(tmp_path)
    assert [f.plot for f in loaded.findings] == [f.plot for f in tested.findings]
    assert [f.status for f in loaded.findings] == [f.status for f in tested.findings]
    size = f"{outlier(tested).effect:.1f} standard"
    for text in (loaded.summary(), tested.to_html(), (tmp_path / "findings.csv").read_text()):
        assert f"Row {OUTLIER}" not in text
        assert size not in text
    assert (outlier(loaded).effect, outlier(loaded).p_value) == (None, None)
    assert outlier(loaded).panel.y[-1] == 1  # the count beyond four standard deviations
    assert "largest residual" not in {check.statistic for check in loaded.predictive_checks}
    assert len(loaded.loo["age"].panel.x) == 11
    assert saved(loaded, tmp_path).to_dict() == loaded.to_dict()
    with pytest.raises(bnppl.InputError, match="keep_rows"):
        loaded.save(tmp_path, keep_rows=True)

    assert saved(tested, tmp_path, keep_rows=True).to_dict() == tested.to_dict()
    assert leaking(tmp_path) == {"arrays.npz"}
    assert f"Row {OUTLIER} is {size}" in tested.to_html(keep_rows=True)


def test_the_pooled_plot_still_shows_the_curve(tested):
    findings = tested.for_writing().violations
    panel = next(found.panel for found in findings if found.assumption == "linearity")
    assert min(panel.y[0], panel.y[-1]) > 0 > panel.y[len(panel.y) // 2]
    assert panel.sizes.min() >= FEWEST_IN_A_POINT
    assert panel.sizes.sum() == ROWS


@pytest.mark.parametrize("likelihood", [None, "regression"])
def test_a_group_of_one_row_has_no_bar(likelihood):
    table = TABLE.assign(tall=np.where(TABLE.age > 45, "yes", "no"))
    options = {"prior": bnppl.MixedPrior(likelihood=likelihood), "group": "ward", "quick": True}
    result = bnppl.assumptions(table, "[income][tall]", **options)
    for shown, expected in ((result, []), (result.for_writing(), ["rare"])):
        panels = [found.panel for found in shown.findings if found.assumption == "groups"]
        blank = [np.array(panel.ticks)[np.isnan(panel.y)].tolist() for panel in panels]
        assert blank == [expected] * 2


def test_a_rare_value_shares_its_bin():
    bins = plot_bins(np.repeat([0.0, 1, 2, 3, 7], [2, 60, 1, 60, 1]))
    assert np.bincount(bins).tolist() == [62, 62]


@pytest.mark.parametrize("format_", ["format_1", "format_2"])
def test_an_earlier_result_opens_whole_and_loses_its_rows_when_written_again(format_):
    def point_counts(result):
        return {len(f.panel.x) for f in result.findings if f.panel is not None}

    result = bnppl.load(SAMPLES / format_ / "assumptions")
    assert result.rows in point_counts(result.for_writing(keep_rows=True))
    assert result.rows not in point_counts(result.for_writing())


def test_a_regression_on_one_row_is_withheld(tmp_path):
    fit = bnppl.posterior(TABLE, "[ward][age|ward]")
    loaded = saved(fit, tmp_path)
    assert not leaking(tmp_path)
    table = pd.read_csv(tmp_path / "parameters.csv")
    assert table["mean"].isna().tolist() == (table.given == "ward = rare").tolist()
    assert "withheld" in loaded.summary()
    assert (loaded.log_predictive(TABLE[1:]) == fit.log_predictive(TABLE[1:])).all()
    with pytest.raises(bnppl.InputError, match="keep_rows"):
        loaded.log_predictive(TABLE[:1])
    # Its posterior mean is halfway between the row and the prior's mean.
    table = saved(fit, tmp_path, keep_rows=True).to_frame()
    intercept = table["mean"][table.given == "ward = rare"].iloc[0]
    assert 2 * intercept - TABLE.age.mean() == pytest.approx(TABLE.age[0])


def test_completions_are_withheld_and_the_fitted_network_stays(tmp_path):
    table = TABLE.assign(income=TABLE.income.mask(TABLE.index == 3))
    fit = bnppl.posterior(table, DAG, missing="marginalize")
    loaded = saved(fit, tmp_path / "without")
    fit.save(tmp_path / "with", keep_rows=True)
    for name in ("posterior.json", "parameters.csv"):
        without, whole = ((tmp_path / kind / name).read_text() for kind in ("without", "with"))
        numbers = [list(map(float, NUMBER.findall(text))) for text in (without, whole)]
        assert numbers[0] == pytest.approx(numbers[1]) != []
    assert loaded.summary() == fit.summary()
    assert max(a.ndim for a in arrays_in(tmp_path / "without" / "arrays.npz")) == 2
    assert max(a.ndim for a in arrays_in(tmp_path / "with" / "arrays.npz")) == 3
    with pytest.raises(bnppl.InputError, match="keep_rows"):
        loaded.sample(1)


@pytest.mark.slow
def test_the_rows_of_hidden_classes_are_saved_only_on_request(tmp_path):
    TABLE.to_csv(data := tmp_path / "table.csv", index=False)
    command = ("score", data, "--dag", "[H][age|H][income|H]", "--hidden", "H=2", "--effort", 0.05)
    assert run(*command, "--out", tmp_path / "with", "--keep-rows").exit_code == 0
    assert leaking(tmp_path / "with") == {"arrays.npz", "classes.csv"}
    assert run(*command, "--out", tmp_path / "without").exit_code == 0
    assert not leaking(tmp_path / "without")
    loaded = bnppl.load(tmp_path / "without")
    assert "Classes of the hidden H" in loaded.summary()
    for ask in (lambda: loaded.frames()["classes"], lambda: loaded.hidden[0].probabilities[0]):
        with pytest.raises(bnppl.InputError, match="keep_rows"):
            ask()


def test_a_hidden_class_of_one_row_has_no_means():
    from bnppl.completion.classes import HiddenClasses, Profile

    profile, chances = Profile("age", None, (45.0, 99.0), (1.0, 0.0)), np.eye(2)[[0] * 9 + [1]]
    classes = HiddenClasses("H", (0.9, 0.1), (0.1, 0.1), 1.0, (profile,), chances)
    np.testing.assert_equal(classes.withhold_rows().profiles[0].mean, (45.0, np.nan))


@pytest.mark.slow
@pytest.mark.parametrize("options", [("--likelihood", "conjugate"), ("--likelihood", "regression")])
def test_a_report_and_its_page_hold_rows_only_on_request(options, tmp_path):
    TABLE.to_csv(data := tmp_path / "table.csv", index=False)
    whole, without, again = (tmp_path / name for name in ("whole", "without", "again"))
    command = ("report", data, "--dag", DAG, "--quick", "--search", "none", *options)
    run(*command, "--save", whole, "--out", whole / "page.html", "--keep-rows")
    assert leaking(whole) == {"arrays.npz", "report.html", "page.html"}
    run("report", whole, "--save", without, "--out", without / "page.html")
    assert len(list(without.iterdir())) == 5
    assert not leaking(without)
    page = (without / "page.html").read_text("utf-8")
    assert f"Row {OUTLIER}" not in page
    assert "--keep-rows names the rows" in page
    bnppl.report(without, out=again / "page.html")
    assert (again / "page.html").read_text("utf-8") == page
    refused = run("report", without, "--out", again / "rows.html", "--keep-rows")
    assert (refused.exit_code, "save it with --keep-rows" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_the_draws_of_a_check_keep_their_log_likelihood_only_on_request(tmp_path, monkeypatch):
    check = bnppl.check(
        TABLE,
        "[ward][age][income|ward:age]",
        method="bridge",
        sampled_members=0,
        likelihood="conjugate",
    )
    monkeypatch.setattr(type(check), "figures", lambda self: {})
    loaded = saved(check, tmp_path)
    assert not leaking(tmp_path)
    assert "age.variance" in arviz().from_netcdf(str(tmp_path / "draws.nc")).posterior
    for result, blank in ((check, []), (loaded, ["rare"])):
        draws = result.posterior.values["income.intercept"]
        groups = np.array(result.posterior.coords["income.given"])[np.isnan(draws).all((0, 1))]
        assert [group.split("=")[1].strip() for group in groups] == blank
    with pytest.warns(UserWarning, match="keep_rows"):
        assert not hasattr(loaded.to_arviz(), "log_likelihood")
    assert check.to_arviz().log_likelihood["rows"].shape[-1] == ROWS
    check.save(tmp_path, keep_rows=True)
    assert leaking(tmp_path) == {"arrays.npz", "draws.nc"}


@pytest.mark.slow
def test_an_evidence_is_saved_without_its_sites_for_each_row(tmp_path):
    def model(age, income):
        weights = numpyro.sample("weights", dist.Normal(0, 50).expand([2]))
        fitted = numpyro.deterministic("fitted", weights[0] + weights[1] * (age - 45))
        numpyro.sample("income", dist.Normal(fitted, 15), obs=income)

    result = bnppl.evidence(model, model_args=(TABLE.age.to_numpy(), TABLE.income.to_numpy()))
    loaded = saved(result, tmp_path)
    assert not leaking(tmp_path)
    with pytest.raises(bnppl.InputError, match=r"'fitted'.*keep_rows"):
        loaded.draws["fitted"].mean()
    assert (loaded.draws["weights"] == result.draws["weights"]).all()
    result.save(tmp_path, keep_rows=True)
    assert leaking(tmp_path) == {"arrays.npz", "draws.nc"}


@pytest.mark.slow
def test_the_other_results_and_the_plots_hold_no_rows(tested, tmp_path):
    pair = TABLE[["age", "income"]]
    results = (
        bnppl.score(TABLE, DAG, likelihood="income=log", effects=True),
        bnppl.compare(TABLE, [DAG, "[age][income]"], likelihood="regression"),
        bnppl.structures(TABLE, likelihood="regression"),
        bnppl.sensitivity(
            TABLE, DAG, vary="alpha-mu=0.5:2:3", worst_case=True, likelihood="conjugate"
        ),
        bnppl.equivalence(TABLE, DAG),
        bnppl.audit(lambda *_: 0.0, data=pair, isolate=False),
    )
    for result in results:
        result.save(tmp_path / result.kind)
        assert not leaking(tmp_path / result.kind), result.kind
    # A PNG cannot be searched, but it is the one that the searched arrays give.
    loaded = saved(tested, tmp_path / "tested")
    for result, is_same in ((loaded, True), (tested, False)):
        result.attachments()["linearity.png"](tmp_path / "drawn.png")
        drawn = (tmp_path / "drawn.png").read_bytes()
        assert (drawn == (tmp_path / "tested" / "linearity.png").read_bytes()) == is_same


def test_every_command_that_saves_can_keep_rows():
    options = [{p.name for p in cli.get_command(None, name).params} for name in COMMANDS]
    assert {("out" in names, "keep_rows" in names) for names in options} - {(False, False)} == {
        (True, True)
    }

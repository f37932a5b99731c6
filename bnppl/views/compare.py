"""A comparison of named DAGs."""

from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, counted, decimals, joined, paragraph, with_error
from bnppl.search.comparison import ComparedModel, Comparison
from bnppl.views import by_column, chance, effects

_TIE = 1e-6  # nats


def _ranked(result: Comparison) -> list[ComparedModel]:
    def height(model: ComparedModel) -> float:
        return model.log_bayes_factor + model.log_structure_prior

    return sorted(result.models, key=lambda model: (model.name != result.best, -height(model)))


def headline(result: Comparison) -> str:
    best, second, *_ = _ranked(result)
    among = f"Of these {len(result.models):,} DAGs"
    lead = best.log_structure_prior - second.log_structure_prior - second.log_bayes_factor
    if lead <= _TIE + 3 * second.log_bayes_factor_se:
        one, other = chance(best.probability), chance(second.probability)
        odds = f"probability {one} each" if one == other else f"probabilities {one} and {other}"
        within = " within their standard errors" * bool(second.log_bayes_factor_se)
        return f"{among}, {best.name} and {second.name} tie{within}, with {odds}."
    factor, se = -second.log_bayes_factor, second.log_bayes_factor_se
    return (
        f"{among}, {best.name} is the most probable ({chance(best.probability)}). Its log Bayes "
        f"factor against {second.name} is {with_error(factor, se, 3) if se else f'{factor:.3f}'}."
    )


def _difference(model: ComparedModel) -> str:
    turned = [arc for arc in model.removed if arc[::-1] in model.added]
    steps = {
        "adds": [arc for arc in model.added if arc[::-1] not in turned],
        "lacks": [arc for arc in model.removed if arc not in turned],
        "reverses": turned,
    }
    clauses = [
        f"{verb} {joined(list(map('→'.join, arcs)), 20)}" for verb, arcs in steps.items() if arcs
    ]
    return f"{model.name} {'; '.join(clauses) or 'has the same arcs'}."


def summary(result: Comparison) -> str:
    ranked, noisy = _ranked(result), any(model.se for model in result.models)
    digits = max(decimals(model.se, 3) for model in ranked)

    def shown(value: float, se: float) -> str:
        return f"{value:.{digits}f}" + (f" ± {se:.{digits}f}" if noisy else "")

    rows = [("DAG", "probability", "log Bayes factor", "log marginal likelihood")]
    for model in ranked:
        error = f" ± {model.probability_se:.1g}" if model.probability_se >= 5e-5 else ""
        factor = shown(model.log_bayes_factor, model.log_bayes_factor_se)
        score = shown(model.log_marginal_likelihood, model.se)
        rows.append((model.name, chance(model.probability) + error, factor, score))
    setting = f"{counted(result.rows, 'row')}; {result.prior['summary']}"
    differences = [paragraph(f"  {_difference(model)}", "    ") for model in ranked[1:]]
    parts = [
        paragraph(headline(result)),
        paragraph(f"{setting}; structure prior {result.structure_prior['summary']}"),
        columns(rows, "<>>>"),
        "\n".join([f"Against {result.best}:", *differences]),
        *(effects.table_text(own.effects, f"Effects in {own.name}") for own in ranked[:3]),
    ]
    return "\n\n".join(filter(None, parts))


def tables(result: Comparison) -> dict[str, Any]:
    records = plain(result.models)
    for record in records:
        record |= {key: "; ".join(map("→".join, record[key])) for key in ("added", "removed")}
    sizes = [{"name": own["name"], **effect} for own in records for effect in own["effects"]]
    found = {"models": by_column(records, [name for name in records[0] if name != "effects"])}
    return found | ({"effects": by_column(sizes, sizes[0])} if sizes else {})

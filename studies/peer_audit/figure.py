"""A grid of scores by tables."""

from matplotlib.patches import Rectangle

from bnppl.views.figures.style import GREEN, ORANGE, RED, new_figure

_WORDS = {"not_finite": "NaN or inf", "crash": "crash", "error": "error", "timeout": "no answer"}


def draw(audits):
    kinds = {}
    for name, audit in audits.items():
        kinds.setdefault(audit.cases[0].name.partition("/")[0], {})[name] = audit
    figure = new_figure(11, 4.6)
    widths = [len(group) + 0.3 for group in kinds.values()]
    panels = figure.subplots(1, len(kinds), width_ratios=widths, squeeze=False)[0]
    for axes, group in zip(panels, kinds.values(), strict=True):
        for x, audit in enumerate(group.values()):
            for y, case in enumerate(audit.cases):
                text, color = _cell(audit, case)
                axes.add_patch(Rectangle((x - 0.48, y - 0.45), 0.96, 0.9, color=color, alpha=0.25))
                axes.text(x, y, text, ha="center", va="center", fontsize=9)
        tables = [case.name.partition("/")[2] for case in audit.cases]
        axes.set_xticks(range(len(group)), [name.replace(" ", "\n", 1) for name in group])
        axes.set_yticks(range(len(tables)), tables)
        axes.set(xlim=(-0.5, len(group) - 0.5), ylim=(len(tables) - 0.5, -0.5))
        axes.grid(False)
    figure.suptitle("Largest departure of a family score from its integral, in nats")
    return figure


def _cell(audit, case):
    failures = [f.kind for f in audit.findings if f.case == case.name and f.kind in _WORDS]
    if failures:
        return _WORDS[failures[0]], RED
    if case.status == "agree":
        return "right", GREEN
    return f"{case.max_gap:.3g}", RED if case.max_gap > 0.01 else ORANGE

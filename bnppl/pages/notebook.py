"""Results in notebooks."""

from html import escape

from bnppl.result import Result

_BORDERS = {"agree": "#009e73", "disagree": "#d55e00", "inconclusive": "#e69f00"}


def notebook_html(result: Result) -> str:
    """The summary, then the notes. It inherits the notebook's colours, light or dark."""
    border = _BORDERS.get(getattr(result, "verdict", ""), "#7b8794")
    answer, _, rest = result.summary().partition("\n")
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    # The two classes keep MathJax from reading a label's dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {border};padding:.2em .9em">'
        f'<pre style="margin:0;overflow-x:auto;white-space:pre;background:none">'
        f"<strong>{escape(answer)}</strong>\n{escape(rest)}</pre>"
        + (f'<ul style="margin:.6em 0 0;font-size:90%">{notes}</ul>' if notes else "")
        + "</div>"
    )

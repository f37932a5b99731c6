"""Any result as HTML, for notebooks and for files."""

from html import escape

from bnppl.core.result import Result

_BORDERS = {"agree": "#009e73", "disagree": "#d55e00", "inconclusive": "#e69f00"}


def summary_html(result: Result) -> str:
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


def summary_page(result: Result) -> str:
    head = f'<!doctype html>\n<meta charset="utf-8">\n<title>bnppl {result.kind}</title>\n'
    return head + summary_html(result) + "\n"


def framed(page: str) -> str:
    """A frame keeps a page's styles and the notebook's apart."""
    frame = 'title="bnppl report" style="width:100%;height:42rem;border:1px solid #d9dee3"'
    page = page.replace('href="#', 'href="about:srcdoc#')
    return f'<div><iframe sandbox {frame} srcdoc="{escape(page)}"></iframe></div>'

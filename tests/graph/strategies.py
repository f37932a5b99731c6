"""Random DAGs and awkward names for property tests."""

from hypothesis import strategies as st

from bnppl import DAG

AWKWARD = [
    "M. Work", "âge", "a:b", "x[1]", "a|b", 'say "hi"', "back\\slash", "end\\", " padded ", "<5",
    "12+", "Asy/Patch", "a,b", "a;b", "{x}", "(y)", "node", "table", "a->b", "//c", "/*", "#1",
    "=1+1", "two\nlines", "日本", "1", "\\N", "<b>x</b>", "&amp;", "it's", "default",
]  # fmt: skip
names = st.one_of(st.sampled_from(AWKWARD), st.text(min_size=1, max_size=6))


@st.composite
def dags(draw, most=6, labels=None):
    if labels is None:
        nodes = list("ABCDEFGHIJ"[: draw(st.integers(1, most))])
    else:
        nodes = draw(st.lists(labels, min_size=1, max_size=most, unique=True))
    order = draw(st.permutations(nodes))
    pairs = [(a, b) for place, b in enumerate(order) for a in order[:place]]
    density = draw(st.integers(2, 9))
    return DAG.from_arcs([pair for pair in pairs if draw(st.integers(0, 9)) < density], nodes)


@st.composite
def damaged(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        inserted = draw(st.text('[]{}()|:;,"\\<>-=#/*\n \t\0A01é', max_size=3))
        text = text[:at] + inserted + text[at + draw(st.integers(0, 6)) :]
    return text

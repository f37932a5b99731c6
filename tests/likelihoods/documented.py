"""The custom families of docs/research.md, without the runs that follow each."""

import re

from tests.support import ROOT

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/research.md").read_text("utf-8"), re.S)
EXAMPLES = [block for block in BLOCKS if "\nfamily = " in block]


def _family(block):
    names = {}
    exec(re.match(r"(?s).*?\nfamily = [^\n]*", block)[0], names)
    return names["family"]


COUNTS, G_PRIOR, QNML = map(_family, EXAMPLES)

"""The two bundled data sets."""

from pathlib import Path
from typing import NamedTuple


class Example(NamedTuple):
    path: Path
    dag: str
    credit: str


EXAMPLES = {
    "coronary": Example(
        Path(__file__).with_name("coronary.csv"),
        "[Smoking][PWork|Smoking][Pressure|Smoking][MWork|Smoking:PWork:Pressure]"
        "[Proteins|Smoking:MWork][Family|MWork]",
        "Data: risk factors for coronary thrombosis in 1,841 men (Reinis et al. 1981), "
        "as distributed with the R package bnlearn.",
    ),
    "marks": Example(
        Path(__file__).with_name("marks.csv"),
        "[ALG][ANL|ALG][VECT|ALG][MECH|ALG:VECT][STAT|ALG:ANL]",
        "Data: examination marks of 88 students (Mardia, Kent and Bibby 1979), "
        "as distributed with the R package bnlearn.",
    ),
}

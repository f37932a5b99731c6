"""The runs whose JSON is frozen. `python -m tests.snapshots.runs NAME` records a new one."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import bnppl
from tests.support import run

FOLDER = Path(__file__).parent / "json"
CHAIN, SMOKING = "[ALG][ANL|ALG][VECT|ALG]", "[Smoking][Pressure|Smoking][Proteins|Smoking]"
MIXED_DAG, FEW = "[top][ALG|top][ANL|ALG:top]", "Smoking,Pressure,Proteins,MWork"
# The frozen runs have the defaults of the first release, which these options state.
CONJUGATE, UNIFORM = "--likelihood conjugate", "--structure-prior uniform"

WITHOUT_SAMPLING = {
    "score-bdeu": "score example:coronary --ess 5",
    "score-k2": "score example:coronary --local-prior k2",
    "score-bge": "score example:marks --preset bnlearn",
    "score-1995": "score example:marks --formula 1995",
    "score-2002": "score example:marks --formula 2002",
    "score-mixed": f"score MIXED --dag {MIXED_DAG} {CONJUGATE}",
    "structures-bdeu": f"structures example:coronary --columns {FEW} {CONJUGATE} {UNIFORM}",
    "structures-k2": f"structures example:coronary --columns {FEW} --local-prior k2 {UNIFORM}",
    "structures-mixed": f"structures MIXED --columns top,ALG,ANL {CONJUGATE} {UNIFORM}",
    "sensitivity-arcs": f"sensitivity example:coronary --dag {SMOKING} {CONJUGATE} "
    "--vary ess=0.1:1000:5",
    "sensitivity-versus": f"sensitivity example:marks --dag {CHAIN} --versus [ALG][ANL|ALG][VECT] "
    "--vary alpha-w=4.5:50:3 --vary mean-shift=-3:3:3",
    "sensitivity-winner": f"sensitivity example:coronary --columns {FEW} {CONJUGATE} {UNIFORM} "
    "--vary ess=0.1:1000:5",
    "equivalence-k2": "equivalence example:coronary --local-prior k2 --sampled-members 0",
    "equivalence-mixed": f"equivalence MIXED --dag {MIXED_DAG} --sampled-members 0",
    "assumptions-discrete": f"assumptions example:coronary --dag {SMOKING} --quick {CONJUGATE}",
    "assumptions-mixed": f"assumptions MIXED --dag {MIXED_DAG} --quick --ordered {CONJUGATE}",
}
WITH_SAMPLING = {
    "check-discrete": f"check example:coronary --dag {SMOKING}",
    "check-mixed": f"check MIXED --dag {MIXED_DAG} --method bridge {CONJUGATE}",
    "check-1995": f"check example:marks --dag {CHAIN} --formula 1995 --method bridge",
    "check-missing": "check GAPS --dag [ALG][ANL|ALG] --missing marginalize",
    "sensitivity-verify": f"sensitivity example:coronary --dag {SMOKING} --verify {CONJUGATE} "
    "--versus [Smoking][Pressure][Proteins|Smoking] --vary ess=0.001:10:3",
    "report": f"report example:marks --dag {CHAIN} --quick --vary alpha-mu=0.5:2:3 "
    f"{CONJUGATE} {UNIFORM}",
}
RUNS = WITHOUT_SAMPLING | WITH_SAMPLING


def printed(name, folder):
    marks = bnppl.read_table("example:marks").to_frame()
    tables = {
        "MIXED": marks.assign(top=np.where(marks.STAT > 45, "yes", "no")),
        "GAPS": marks.assign(ALG=marks.ALG.mask(marks.index % 11 == 3)),
    }
    words = RUNS[name].split()
    if words[1] in tables:
        tables[words[1]].to_csv(folder / "table.csv", index=False)
        words[1] = folder / "table.csv"
    return json.loads(run(*words, "--json").stdout)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            text = json.dumps(printed(name, Path(scratch)), ensure_ascii=False)
        with (FOLDER / f"{name}.json").open("x", encoding="utf-8") as file:
            print(text, file=file)

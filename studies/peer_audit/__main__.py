"""Audit pgmpy, pyAgrum and PyBNesian, and confirm or refute the faults reported in them."""

import os
from dataclasses import replace

import bnppl
from bnppl.core.text import columns
from studies.harness import Study, run_study
from studies.harness.machine import installed
from studies.peer_audit.claims import CLAIMS, RUNS
from studies.peer_audit.figure import draw


def audit_run(task):
    run, bridge, seed = task
    return bnppl.audit(run.function, run.prior, cases=run.cases, bridge=bridge, seed=seed)


def judge(claim, audit, version):
    on_case = [finding for finding in audit.findings if finding.case == claim.case]
    finding = next((finding for finding in on_case if finding.kind in claim.kinds), None)
    case = next(case for case in audit.cases if case.name == claim.case)
    if finding is None:
        evidence = on_case[0].detail if on_case else f"right to {case.max_gap:.1g}"
    elif finding.gap is None:
        evidence = finding.detail
    else:
        equivalent = not any(finding.kind == "equivalence" for finding in on_case)
        evidence = f"off by {finding.gap:.3g}"
        if RUNS[claim.run].prior != bnppl.DirichletPrior(local="k2"):
            evidence += ", passes equivalence" if equivalent else ", fails equivalence"
    return {
        "score": claim.run,
        "version": version,
        "claim": claim.text,
        "confirmed": finding is not None,
        "evidence": evidence,
        "bridge": finding and finding.bridge,
    }


def main(study: Study) -> None:
    have = study.peers("pgmpy", "pyagrum", "pybnesian")
    if not have:
        study.skip("none of pgmpy, pyAgrum and PyBNesian is installed; a full run installs them.")
    os.environ["PYTHONWARNINGS"] = "ignore"  # the peers' overflow warnings, in the child processes
    runs = {name: run for name, run in RUNS.items() if run.package in have}
    if study.tiny:
        runs = {
            name: replace(run, cases=("discrete/ordinary", "discrete/unseen-state"))
            for name, run in runs.items()
            if name.endswith("BDeu")
        }
    tasks = [(run, False, study.seed) for run in runs.values()]
    audits = dict(zip(runs, study.parts(audit_run, tasks, "audits"), strict=True))
    versions, judged = installed(have), []
    for claim in CLAIMS:
        audit = audits.get(claim.run)
        if audit is None or claim.case not in [case.name for case in audit.cases]:
            continue
        run = runs[claim.run]
        if claim.bridge and not study.tiny:
            audit = audit_run((replace(run, cases=(claim.case,)), True, study.seed))
        judged.append(judge(claim, audit, versions[run.package]))

    rows = [
        (
            f"{row['score']} ({row['version']})",
            row["claim"],
            "confirmed" if row["confirmed"] else "refuted",
            row["evidence"] + (f"; bridge: {row['bridge'].supports}" if row["bridge"] else ""),
        )
        for row in judged
    ]
    print(columns([("score", "reported fault", "result", "evidence"), *rows], "<<<<"))
    gaps = {name: {case.name: case.max_gap for case in a.cases} for name, a in audits.items()}
    gaps.pop("PyBNesian BGe, α_W = n + 0.5", None)
    whole = {name: audit for name, audit in audits.items() if study.tiny or not runs[name].cases}
    study.save({"claims": judged, "largest_gaps": gaps}, draw(whole))


if __name__ == "__main__":
    run_study(main)

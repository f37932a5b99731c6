import os
import signal
import sys
import threading
import time

import numpy as np
import pytest

import bnppl
from tests.auditing.functions import dirichlet


def test_the_audit_outlives_the_function():
    def fragile(frame, node, parents):
        print("noise on standard output")
        if len(parents) > 60:
            os.kill(os.getpid(), signal.SIGSEGV)
        if len(parents) > 10:
            time.sleep(60)
        return dirichlet(frame, node, parents)

    cases = ["discrete/64-parents", "discrete/sparse", "discrete/12-parents"]
    result = bnppl.audit(fragile, cases=cases, timeout=3)
    assert [case.status for case in result.cases] == ["disagree", "agree", "disagree"]
    assert [finding.kind for finding in result.findings] == ["crash", "timeout"]
    assert "Segmentation" in result.findings[0].detail
    assert result.notes == ()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_large_allocation_is_a_finding():
    def greedy(frame, node, parents):
        return np.empty(5 * 2**30, np.uint8).size

    (finding,) = bnppl.audit(greedy, cases="discrete/sparse").findings
    assert finding.kind == "error"
    assert "MemoryError" in finding.detail


def test_a_function_that_cannot_be_sent_runs_here_with_a_note():
    lock = threading.Lock()

    def locking(frame, node, parents):
        with lock:
            return dirichlet(frame, node, parents)

    result = bnppl.audit(locking, cases="discrete/sparse")
    assert result.verdict == "agree"
    assert "ran in this one" in result.notes[0]

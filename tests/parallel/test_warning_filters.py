"""Filters that one thread sets for a while do not outlive it."""

import threading
import warnings

import pytest

from bnppl.core.errors import temporary_warning_filters


@pytest.mark.parametrize(
    ("block", "is_restored"), [(temporary_warning_filters, True), (warnings.catch_warnings, False)]
)
def test_blocks_that_would_overlap(block, is_restored):
    before = list(warnings.filters)
    entered, first_left = threading.Event(), threading.Event()

    def second():
        with block():
            entered.set()
            first_left.wait()

    thread = threading.Thread(target=second)
    with block():
        warnings.simplefilter("ignore")
        thread.start()
        entered.wait(0.2 if is_restored else None)  # it cannot enter if it must wait its turn
    first_left.set()
    thread.join()
    assert (warnings.filters == before) == is_restored

import re
import signal
import sys

import pytest

from tests.parallel.tasks import interruptible

# The real command, with progress lines at once to show when sampling is under way.
COMMAND = """
import signal, bnppl.core.progress, bnppl.cli.main
signal.signal(signal.SIGINT, signal.default_int_handler)
bnppl.core.progress.SECONDS_TO_FIRST_LINE = bnppl.core.progress.SECONDS_BETWEEN_LINES = 0
bnppl.cli.main.main()
"""


@pytest.mark.slow
def test_ctrl_c_during_sampling_exits_with_130_and_saves_nothing(tmp_path):
    arguments = [
        "check",
        "example:marks",
        "--target-se",
        "0.001",
        "--json",
        "--out",
        tmp_path / "out",
    ]
    with interruptible([sys.executable, "-c", COMMAND, *arguments]) as process:
        lines = iter(process.stderr.readline, "")
        first = next((line for line in lines if re.search("nested sampling: [1-9]", line)), "")
        assert first, "sampling never began"
        process.send_signal(signal.SIGINT)
        printed, message = process.communicate(timeout=60)
    assert (process.returncode, printed) == (130, "")
    assert message.splitlines()[-1] == "interrupted"
    assert "Traceback" not in message
    assert not (tmp_path / "out").exists()

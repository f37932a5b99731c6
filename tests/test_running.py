"""A run loses nothing, and its exit code keeps its meaning."""

import math
import os
import shlex
import subprocess
import sys
from types import SimpleNamespace

import pytest

import bnppl
from bnppl.cli import main
from bnppl.core.jax_cache import compiling
from bnppl.reporting.provenance import python_call
from tests.support import run, run_json

SCORE = ["score", "example:coronary", "--dag", "[Smoking][Family|Smoking]"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


def process(*arguments, before="", **options):
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{before}\n"
    code += "from bnppl.__main__ import main; main()"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], **options)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_another_commands_result_is_set_aside_and_the_input_stays(tmp_path):
    run_json("structures", "example:coronary", "--columns", "Smoking,PWork", "--out", tmp_path)
    before = files(tmp_path)
    command = ["score", "example:coronary", "--dag", tmp_path / "best.txt", "--out", tmp_path]
    assert "earlier-structures" in run(*command).stderr
    assert "earlier" not in run(*command).stderr
    assert files(tmp_path / "earlier-structures") == before
    assert (tmp_path / "best.txt").read_bytes() == before["best.txt"]
    assert [bnppl.load(p).kind for p in (tmp_path, tmp_path / "earlier-structures")] == [
        "score",
        "structures",
    ]


def test_a_run_does_not_overwrite_its_input(tmp_path):
    run_json(*SCORE, "--out", tmp_path)
    prior = (path := tmp_path / "posterior.bif").read_bytes()
    first, again = (run_json(*SCORE, "--prior-network", path, "--out", tmp_path) for _ in "12")
    assert (path.read_bytes(), first) == (prior, again)
    assert (tmp_path / "posterior-2.bif").read_bytes() != prior
    before = files(tmp_path)
    failed = run("score", "example:coronary", "--dag", tmp_path / "result.json", "--out", tmp_path)
    assert (failed.exit_code, "is an input" in failed.stderr) == (2, True)
    assert files(tmp_path) == before


def test_files_beside_a_damaged_manifest_are_left_alone(tmp_path):
    run_json(*SCORE, "--out", tmp_path)
    os.truncate(tmp_path / "manifest.json", 300)
    before = files(tmp_path)
    refused = run(*SCORE, "--out", tmp_path)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "choose another directory" in refused.stderr
    assert files(tmp_path) == before


def stopped_while_writing(how):
    return (
        "import os, numpy\n"
        "def save(path, **arrays):\n"
        "    path.write_bytes(b'half')\n"
        f"    os.kill(os.getpid(), signal.{how})\n"
        "numpy.savez_compressed = save"
    )


@posix
def test_ctrl_c_or_a_kill_while_saving_keeps_the_old_result(tmp_path):
    run_json(*SCORE, "--out", tmp_path)
    before = sorted(os.listdir(tmp_path)), files(tmp_path)
    stopped = process(*SCORE, "--out", tmp_path, before=stopped_while_writing("SIGINT"))
    assert (stopped.returncode, stopped.stderr.splitlines()[-1]) == (130, "interrupted")
    assert (sorted(os.listdir(tmp_path)), files(tmp_path)) == before
    process(*SCORE, "--out", tmp_path, before=stopped_while_writing("SIGKILL"))
    assert files(tmp_path) == before[1]
    assert run_json(*SCORE, "--out", tmp_path)["rows"] == 1841


@posix
def test_ctrl_c_counts_even_inside_an_import_that_swallows_it():
    swallow = (
        "import os, sys, contextlib\n"
        "class Finder:\n"
        "    def find_spec(self, name, *rest):\n"
        "        if name == 'click':\n"
        "            with contextlib.suppress(BaseException):\n"
        "                os.kill(os.getpid(), signal.SIGINT); sum(k for k in range(9999))\n"
        "sys.meta_path.insert(0, Finder())"
    )
    stopped = process(*SCORE, before=swallow)
    assert (stopped.returncode, stopped.stdout, stopped.stderr) == (130, "", "interrupted\n")


@posix
@pytest.mark.parametrize(
    ("arguments", "code"), [(SCORE, 0), (["--help"], 0), (["score", "absent"], 2)]
)
def test_a_closed_pipe_leaves_the_exit_code_alone(arguments, code):
    reading, writing = os.pipe()
    os.close(reading)
    assert process(*arguments, stdout=writing, stderr=writing).returncode == code
    os.close(writing)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_named_and_the_result_is_still_saved(tmp_path):
    with open("/dev/full", "w") as full:
        failed = process(*SCORE, "--out", tmp_path, stdout=full)
        assert process(*SCORE, stderr=full).returncode == 0
    assert (failed.returncode, "the disk is full" in failed.stderr) == (2, True)
    assert bnppl.load(tmp_path).rows == 1841


def test_an_option_given_twice_is_noted():
    found = run_json(*SCORE, "--dag", "[Family]", "--ess", 2, "--ess", "Family=3")
    (note,) = [note for note in found["notes"] if "times" in note]
    assert (found["dag"], "--dag was given 2 times" in note) == ("[Family]", True)


def test_a_model_string_is_no_file_pattern_on_windows(monkeypatch):
    asked = {}
    for name in ("exit_on_interrupt", "guard_streams", "use_compilation_cache"):
        monkeypatch.setattr(main, name, lambda: None)
    monkeypatch.setattr(main, "gc", type("gc", (), {"set_threshold": id, "freeze": dict}))
    monkeypatch.setattr(main, "cli", lambda **options: asked.update(options))
    main.main()
    assert asked["windows_expand_args"] is False


def test_the_recorded_command_repeats_what_was_typed(tmp_path):
    typed = ["structures", "example:coronary", "--ess", "2", "--ess", "Family=3"]
    typed += ["--tiers", "Smoking; Family", "--budget", "20", "--no-effects"]
    run_json(*typed, "--keep-rows", "--out", tmp_path)
    recorded = shlex.split(bnppl.load(tmp_path).command)
    assert recorded == ["bnppl", *typed, "--seed", "0", "--out", "structures"]


def test_the_recorded_python_call_holds_no_row():
    call = python_call({"age": [31.5, 47.25]}, None, None, {"seed": 0})
    assert call == "import bnppl\n\nbnppl.report(\n    data=data,\n    seed=0,\n)"


def test_caching_is_off_only_while_code_that_holds_data_is_compiled():
    import jax

    usual = jax.config.jax_persistent_cache_min_compile_time_secs
    with compiling(SimpleNamespace(holds_data=True)):
        assert jax.config.jax_persistent_cache_min_compile_time_secs == math.inf
    assert jax.config.jax_persistent_cache_min_compile_time_secs == usual < math.inf


@pytest.mark.slow
def test_arviz_is_usable_with_a_cache_directory_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = "from bnppl.samplers.arviz_compat import arviz; arviz()"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_cache_is_private_and_free_of_data_and_damage_is_harmless(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    cache = tmp_path / "bnppl" / "compiled"

    def check(*numbers):
        text = "x\n" + "".join(f"{x}\n" for x in numbers)
        options = ["--dag", "[x]", "--joint", "--method", "bridge", "--sampled-members", 0]
        done = process(
            "check", "-", *options, input=text, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}
        )
        assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
        return {path: path.stat().st_size for path in cache.iterdir()}

    first = check(1.5, 2.25, 4.125, 3.5)
    assert first
    assert cache.stat().st_mode & 0o77 == 0
    for entry in first:
        os.truncate(entry, 10)
    # An entry is named after its program, so other cells in the program would give other names.
    again = check(7.5, 1.125, 9.25, 2.5)
    assert again.keys() <= first.keys()

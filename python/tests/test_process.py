"""Errors, warnings, Ctrl-C and threads."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vbimage

NOISE = np.random.default_rng(2).normal(0, 0.01, (5, 8))


def use_script(monkeypatch, script):
    path = Path("stand-in").absolute()
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("VBIMAGE", str(path))


def test_bad_input_raises_the_message_of_the_command():
    words = ["--model", "asl", "--data", "missing.nii", "--output", "out"]
    message = subprocess.run([os.environ["VBIMAGE"], *words], capture_output=True, text=True).stderr
    with pytest.raises(ValueError, match=r"missing\.nii") as raised:
        vbimage.fit("asl", "missing.nii")
    assert f"vbimage: {raised.value}\n" == message


@pytest.mark.parametrize(
    ("script", "message"),
    [("echo 'vbimage: disk full' >&2; exit 1", "1: disk full"), ("echo 'panic: x' >&2; exit 2", "2: panic: x")],
)
def test_other_failures_are_not_bad_input(monkeypatch, script, message):
    use_script(monkeypatch, script)
    with pytest.raises(RuntimeError, match=message):
        vbimage.run("demo")


def test_a_missing_binary_is_named(monkeypatch):
    monkeypatch.setenv("VBIMAGE", "nowhere")
    with pytest.raises(RuntimeError, match="VBIMAGE is nowhere"):
        vbimage.run("demo")


def test_warnings_point_at_the_call(capfd):
    with pytest.warns(vbimage.VbimageWarning) as caught:
        result = vbimage.fit("asl", np.ones((5, 1)), tau=1.8, pld=1.8, progress="json")
    assert [str(warning.message) for warning in caught] == result.run["warnings"]
    assert caught[0].filename == __file__
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_ctrl_c_stops_the_child_and_leaves_nothing(tmp_path, send):
    os.mkfifo("times")  # the fit waits here for as long as the pipe is open
    code = """
import signal, vbimage
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits none
vbimage.fit("formula", [1, 2], formula="a*t", prior="a=0:1", times="times", output="out")
"""
    environment = {**os.environ, "TMPDIR": str(tmp_path / "scratch [1]"), "PYTHONPATH": os.pathsep.join(sys.path)}
    python = subprocess.Popen([sys.executable, "-c", code], env=environment, start_new_session=True)
    with open("times", "wb", buffering=0) as pipe:
        send(python.pid, signal.SIGINT)
        assert python.wait(60) == -signal.SIGINT
        with pytest.raises(BrokenPipeError):
            pipe.write(b"0")
    assert os.listdir() == ["times"]


def test_threads_keep_their_fits_apart():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda level: vbimage.fit("poly", level + NOISE, degree=0), range(1, 9)))
    assert_allclose([result["mean_c0"].mean() for result in results], range(1, 9), atol=0.01)

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from samples import assert_rate

from ivtests import IV2SLS, IVTestsWarning, OptionError
from ivtests.report import progress
from ivtests.simulation import BinaryDesign, ExactTestsDesign, MatrixHausmanDesign, run_study


def test_rates_and_errors_of_a_known_law():
    tests = {"uniform": lambda u: u, "powers": lambda u: {"square": u**2}}
    table = run_study(lambda rng: rng.random(), tests, reps=4000, alpha=[0.04, 0.25], rng=0)
    assert list(table.index) == ["uniform"] * 2 + ["powers square"] * 2
    expected = np.array([0.04, 0.25, 0.2, 0.5])
    assert (np.abs(table.rate - expected) < 3.5 * table.se).all()
    np.testing.assert_allclose(table.se, np.sqrt(expected * (1 - expected) / 4000), rtol=0.1)


def test_any_number_of_workers_gives_the_same_answer():
    tests = {
        "exact": lambda res, rng: res.mc_exogeneity("t3", reps=19, rng=rng),
        "wu": lambda res: res.wu(),
    }
    one, three = (
        run_study(ExactTestsDesign(endogeneity=1), tests, reps=130, rng=3, workers=w)
        for w in (1, 3)
    )
    pd.testing.assert_frame_equal(one, three)
    assert not one.equals(run_study(ExactTestsDesign(endogeneity=1), tests, reps=130, rng=4))


def test_undefined_replications_are_counted_and_reported():
    def sometimes_unidentified(rng):
        data = BinaryDesign().sample(rng)
        return IV2SLS.from_formula(
            "y ~ [w ~ z]", data.assign(z=data.z * (rng.random() < 0.7))
        ).fit()

    with pytest.warns(IVTestsWarning, match="Undefined, of 300 replications: wu in"):
        table = run_study(
            sometimes_unidentified,
            {"wu": lambda res: res.wu(), "sargan": lambda res: res.sargan()},
            reps=300,
            rng=0,
        )
    assert_rate(np.arange(300) < table.undefined["wu"], 0.3)
    assert table.undefined["sargan"] == 300
    assert np.isnan(table.rate["sargan"])


def test_a_fault_in_the_study_stops_it():
    for test, error in (
        (lambda res: res.hausman("HC9"), OptionError),
        (lambda res: True, OptionError),
        (lambda res: 1 / 0, ZeroDivisionError),
    ):
        with pytest.raises(error):
            run_study(MatrixHausmanDesign(), {"test": test}, reps=50, workers=2)


def test_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    for shown in (True, False):
        run_study(lambda rng: 0.5, {"p": lambda p: p}, reps=60, progress=shown)
        assert ("Replications" in capsys.readouterr().err) == shown


def test_what_cannot_be_sent_to_workers_runs_here():
    lock = threading.Lock()

    def draw(rng):
        with lock:
            return rng.random()

    with pytest.warns(IVTestsWarning, match="ran in this one"):
        table = run_study(draw, {"p": float}, reps=60, rng=0, workers=2)
    pd.testing.assert_frame_equal(table, run_study(draw, {"p": float}, reps=60, rng=0))


AT_A_PROMPT = """
import os, pathlib, sys, time
from ivtests.simulation import run_study
def draw(rng):
    pathlib.Path(sys.argv[1], str(os.getpid())).touch()
    time.sleep(600)
run_study(draw, {"p": float}, reps=100, workers=2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_workers_take_a_prompts_functions_and_stop_at_ctrl_c(tmp_path):
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", handler + AT_A_PROMPT, tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as study:
        while len(list(tmp_path.iterdir())) < 2 and study.poll() is None:
            time.sleep(0.05)
        study.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in study.communicate(timeout=120)[1]
    for worker in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker.name), 0)

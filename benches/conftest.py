"""Time switchspan beside its rivals, and print one table of the ratios at the end."""

import subprocess
import sys
import time
from dataclasses import dataclass

import pytest
from threadpoolctl import threadpool_limits

from switchspan.checks.inspection import Inspection
from switchspan.pilot.rows import Loudness


@dataclass
class Figure:
    job: str
    measure: str
    value: float
    target: str
    verdict: str


FIGURES = []


@pytest.fixture
def report():
    """Add a line to the table. A missed target is shown there, and fails nothing."""

    def add(job, measure, value, *, at_least=None, at_most=None):
        target = verdict = ""
        if at_least is not None:
            target, verdict = f"≥ {at_least:g}", "met" if value >= at_least else "MISSED"
        if at_most is not None:
            target, verdict = f"≤ {at_most:g}", "met" if value <= at_most else "MISSED"
        FIGURES.append(Figure(job, measure, value, target, verdict))

    return add


@pytest.fixture
def race(benchmark):
    """Time `ours` and each rival in turns, and return the best seconds of each, by name.

    Taking turns exposes all of them to the same drift of a shared machine. Rivals get one BLAS
    thread, so they use the threads that they start themselves and no others. Idle BLAS threads
    spin for a tenth of a second, so a rival that wakes some needs a `pause` on either side.
    """

    def run(ours, *, rounds=7, pause=0.0, **rivals):
        best = dict.fromkeys(rivals, float("inf"))

        def time_rivals():
            time.sleep(pause)
            with threadpool_limits(1, user_api="blas"):
                for name, rival in rivals.items():
                    start = time.perf_counter()
                    rival()
                    best[name] = min(best[name], time.perf_counter() - start)
            time.sleep(pause)

        benchmark.pedantic(ours, setup=time_rivals, rounds=rounds)
        return best | {"ours": benchmark.stats["min"]}

    return run


@pytest.fixture
def unchecked(monkeypatch):
    """Wrap a call so that it runs without the checks of the sampling."""

    def run(call):
        with monkeypatch.context() as patch:
            patch.setattr("switchspan.engine.spans._auditor", lambda *_: None)
            patch.setattr("switchspan.engine.run.inspected", lambda it, *_: Inspection(it.source))
            patch.setattr("switchspan.pilot.loudness._of_plain_rows", lambda *_: Loudness())
            call()

    return lambda call: lambda: run(call)


@pytest.fixture
def peak_megabytes():
    """Run Python code in a fresh process, and return the peak of its resident memory."""

    def measure(code):
        # ru_maxrss would include the memory of this process, which the child inherits at the fork.
        ending = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        output = subprocess.check_output([sys.executable, "-c", code + ending], text=True)
        return int(output.split()[-1]) * 1024 / 1e6

    return measure


def pytest_terminal_summary(terminalreporter):
    if not FIGURES:
        return
    terminalreporter.section("switchspan against its targets")
    terminalreporter.line("| job | measure | measured | target | |\n|---|---|---:|---:|---|")
    for figure in FIGURES:
        value = f"{figure.value:.3g}" if figure.value < 1000 else f"{figure.value:,.0f}"
        cells = [figure.job, figure.measure, value, figure.target, figure.verdict]
        terminalreporter.line("| " + " | ".join(cells) + " |")

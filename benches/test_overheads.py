"""Import time, the risk solver, peak memory and the answer to Ctrl-C."""

import signal
import subprocess
import sys
import time
import timeit

import switchspan as ss


def python(code):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_import(race, report):
    took = race(
        python("import switchspan"),
        loaded=python("import switchspan; switchspan.certify"),
        help=python("from switchspan.cli import main; main(['--help'])"),
        base=python("import numpy, scipy.special"),
    )
    measure = "× importing numpy and scipy.special"
    report("`import switchspan`", measure, took["ours"] / took["base"], at_most=1.5)
    report("the same, with `certify` loaded", measure, took["loaded"] / took["base"], at_most=1.5)
    report("`switchspan --help`", "seconds", took["help"])


def test_risk_solver(benchmark, report):
    def seconds(k, samples, beta):
        return min(timeit.repeat(lambda: ss.scenario_risk(k, samples, beta), number=1, repeat=5))

    cases = [
        (k, samples, beta)
        for k in (0, 1, 36, 5050)
        for samples in (k + 1, 2 * k + 2, 10**6, 10**12, 10**18)
        for beta in (0.5, 0.01, 1e-15)
    ]
    slowest = max(cases, key=lambda case: seconds(*case))
    benchmark(ss.scenario_risk, *slowest)
    report("ε̄, slowest k ≤ 5050", "milliseconds", 1e3 * benchmark.stats["min"], at_most=1)


def test_consensus_memory(peak_megabytes, report):
    for samples in (247_122_000, 2_471_220_000):
        code = (
            "import switchspan as ss; system = ss.examples.consensus()\n"
            "candidate = ss.discover(system, samples=2000, rng=0)\n"
            f"ss.certify(system, candidate, modes=3, method='paper', samples={samples}, threads=2)"
        )
        report(f"consensus, N = {samples:,}", "peak MB", peak_megabytes(code), at_most=300)


def test_ctrl_c(report):
    waits = []
    for dim, method in ((8, "sharp"), (256, "sharp"), (50, "cover"), (100, "probe")):
        code = f"""
import signal, numpy as np, switchspan as ss
signal.signal(signal.SIGINT, signal.default_int_handler)
system = ss.SwitchedSystem(np.random.default_rng(0).standard_normal((2, {dim}, {dim})))
ss.certify(system, np.ones({dim}), modes=2, samples=10**15, method={method!r}, progress=True)
"""
        with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
            process.stderr.read1()
            time.sleep(1)
            sent = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.communicate()
            waits.append(time.perf_counter() - sent)
    report("Ctrl-C, slowest of four runs", "seconds to exit", max(waits), at_most=1)

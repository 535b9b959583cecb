"""Count how often certificates at β = 0.2 are false.

Print the full table with:  PYTHONPATH=tests python tests/trust/coverage_study.py
"""

import argparse
import contextlib
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import stats
from worst_cases import BETA, CASES, SLOW, TIGHT

import switchspan as ss
from support import Claim, holds
from switchspan.maths import bounds
from switchspan.results.certificate import bounds_of

# With about a hundred cases, a correct library fails the study for at most one set of seeds in 80.
SIGNIFICANCE = 1e-4


def halved_eta(*arguments):
    return bounds.missed_measure(*arguments) / 2


def dropped_chi(*arguments):
    return bounds.missed_measure(*arguments[:3])


#: Faults that the study must notice, and cases that should show them.
FAULTS = {
    "η halved": (halved_eta, ["sharp, r = 1", "probe, r = 2", "cover, r = 1"]),
    "χ dropped": (dropped_chi, ["sharp, weight", "paper, weight"]),
}


@dataclass
class Outcome:
    runs: int
    conclusive: int
    false: int

    @property
    def above_beta(self):
        return stats.binom.sf(self.false - 1, self.runs, BETA) < SIGNIFICANCE

    @property
    def below_beta(self):
        return stats.binom.cdf(self.false, self.runs, BETA) < SIGNIFICANCE


def is_true(certificate, matrices):
    if certificate.matrices is not None:
        gaps = np.linalg.norm(matrices[:, None] - certificate.matrices, 2, axis=(2, 3))
        if gaps.min(axis=1).max() > certificate.radius:
            return False
        occupied = bounds_of(certificate).occupied
        if occupied is not None and (gaps.min(axis=0) > occupied).any():
            return False
    return holds(certificate, matrices)


def study(case, runs, fault=None):
    conclusive = false = 0
    with contextlib.ExitStack() as patches:
        for module in ("model.premises", "methods.probe") if fault else ():
            formula = f"switchspan.{module}.missed_measure"
            patches.enter_context(mock.patch(formula, FAULTS[fault][0]))
        for run in range(runs):
            rng = np.random.default_rng([zlib.crc32(case.encode()), run])
            with contextlib.suppress(ss.InfeasibleError):
                claim = CASES[case](rng)
                if not isinstance(claim, Claim):
                    claim = Claim(claim[0].conclusive, is_true(*claim))
                conclusive += claim.conclusive
                false += not claim.true
    return Outcome(runs, conclusive, false)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--case", action="append", choices=CASES, help="only these cases")
    runs, chosen = (options := parser.parse_args()).runs, options.case
    jobs = [(case, None) for case in sorted(CASES, key=lambda case: case.split(",")[0])]
    jobs += [(case, fault) for fault, (_, cases) in FAULTS.items() for case in cases]
    jobs = [(case, None) for case in chosen] if chosen else jobs
    print("| case | runs | conclusive | false | rate | |\n|---|---:|---:|---:|---:|---|")
    passed = True
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(study, case, runs // (4 if case in SLOW else 1), fault)
            for case, fault in jobs
        ]
        for (case, fault), future in zip(jobs, futures, strict=True):
            found, tight = future.result(), case in TIGHT and not fault
            passed &= found.above_beta == bool(fault) and not (tight and found.below_beta)
            verdict = "**above β**" if found.above_beta else "tight" * tight
            cells = [
                found.runs,
                found.conclusive,
                found.false,
                f"{found.false / found.runs:.3f}",
                verdict,
            ]
            name = f"*{fault}*: {case}" if fault else case
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())

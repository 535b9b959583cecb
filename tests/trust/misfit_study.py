"""How often the tests of fit object to honest logs, and how often they name each mistake.

Run ``python tests/trust/misfit_study.py [honest logs] [logs for each mistake] [first seed]``.
"""

import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1]))

from random_logs import MISTAKES, honest, misses_a_mode
from switchspan.methods.regression import routes
from switchspan.methods.regressors import Regressors


def false_alarms(count, first=0):
    """Count the honest logs that have a certificate without the tests, and those that lose it."""
    proved, alarms = 0, []
    for seed in range(first, first + 10 * count):
        case = honest(seed)
        try:
            certificate = case.certificate()
        except ValueError:  # It has overflowed.
            continue
        if not certificate.conclusive:
            with (
                mock.patch.object(Regressors, "misfits", return_value=[]),
                mock.patch.object(routes, "_objections", return_value=[]),
                mock.patch.object(routes, "reaction", return_value=None),
            ):
                if not case.certificate().conclusive:
                    continue
            alarms.append((seed, certificate.reasons[0]))
        if (proved := proved + 1) == count:
            break
    return proved, alarms


def main(honest_logs=300, mistaken_logs=20, first=0):
    proved, alarms = false_alarms(honest_logs, first)
    print(f"{len(alarms)} false alarms on {proved} honest logs that would have had a certificate")
    for seed, reason in alarms:
        print(f"  seed {seed}: {reason}")
    print(f"Of {mistaken_logs} logs with each mistake: withheld, named, and false certificates;")
    print("then the same with nothing declared")
    for name, (mistaken, words) in MISTAKES.items():
        counts = [0] * 6
        for seed in range(first, first + mistaken_logs):
            case, seen = mistaken(seed), []
            for found in (case.certificate(), replace(case, options={}).certificate()):
                named = any(words in reason for reason in found.reasons)
                seen += not found.conclusive, named, misses_a_mode(found, case.A)
            counts = [total + each for total, each in zip(counts, seen, strict=True)]
        print(f"  {name:36}", *(f"{count:4}" for count in counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

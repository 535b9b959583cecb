"""Both ends of the rate under a rule of switching, and from outputs alone."""

import numpy as np

import switchspan as ss
from matrix_sets import kronecker_rate
from ruled_logs import LOSSES, TANKS, chain, driven, lower_level
from support import Claim

OPTIONS = {"beta": 0.2, "threads": 1, "rng": 0}
GAINS = np.array([[[0.3]], [[1.2]]])


def claim(result, truth):
    lower, upper = result.jsr_interval
    return Claim(lower > 0 and upper < 2 * truth, lower <= truth <= upper)


def gains(rng, steps, sensor):
    modes, pushes = chain(rng, LOSSES, steps), rng.standard_normal((steps, 1))
    return ss.trajectories(driven(rng, GAINS, modes, pushes, sensor), inputs=pushes, mode=modes)


def measured_chances(rng):
    """The log is exact, so all the doubt is in the chances."""
    result = ss.certify_stability(gains(rng, 400, 0.0), switching=ss.Markov(), **OPTIONS)
    return claim(result, kronecker_rate(GAINS, LOSSES))


def bursts(rng):
    result = ss.certify_stability(gains(rng, 4000, 0.05), switching=ss.Bursts(1, 2), **OPTIONS)
    return claim(result, (0.3 * 1.2**2) ** (1 / 3))


def one_level(rng):
    level, inflow = lower_level(rng, np.zeros(4000, int), 0.003)
    result = ss.certify_stability(ss.trajectories(level, inputs=inflow, lags=2), modes=1, **OPTIONS)
    return claim(result, TANKS[0, 1, 1])


CASES = {
    "Markov, measured chances": measured_chances,
    "bursts, noisy sensor": bursts,
    "outputs only, noisy sensor": one_level,
}

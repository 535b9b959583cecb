"""Lower bounds, where they have least to spare, and the bounds of a block form.

A fit is wrong by a matrix of rank one, so its rows pass on exactly one slab. It leaks more than
the true mode by just that error.
"""

from functools import partial

import numpy as np

import switchspan as ss
from planted_forms import form_holds
from support import Claim, gaussian_rows, in_ball, respond
from switchspan.results.certificate import bounds_of

BETA = 0.2
MODES = np.array([[[1.0, 0, 0], [0, 0.5, 0], [0.3, 0, 0]], np.diag([-1.0, 0, 0.5])])
ERROR = 0.01 * np.outer([0, 0, 1], [1, 0, 0])
OPTIONS = {"subspace": [1, 0, 0], "modes": 2, "beta": BETA, "threads": 1}


def lower_bounds(certificate):
    """Judge the lower bounds alone. A run is conclusive if it proves a leak."""
    true, occupied = certificate.least_coupling <= 0.3, bounds_of(certificate).occupied
    if occupied is not None:
        gaps = np.linalg.norm(MODES[:, None] - certificate.matrices, 2, axis=(2, 3))
        true &= (gaps.min(axis=0) <= occupied).all()
    return Claim(certificate.least_coupling > 0, bool(true))


def covered(rng, spoil=lambda rng, x, y: y, draw="standard_normal", **options):
    x = getattr(rng, draw)((2000, 3))
    rows = x, spoil(rng, x, respond(MODES, x, rng))
    # The last fit is of no mode at all.
    fit = np.array([MODES[0] + ERROR, MODES[1], MODES[0] + 300 * ERROR])
    return lower_bounds(ss.certify(rows, method="cover", fit=fit, **OPTIONS, **options))


def towards_the_fit(rng, x, y):
    return y + np.clip(x @ ERROR.T, -0.005, 0.005)


def shaken(rng, x, y):
    return y + 0.002 * rng.standard_normal(y.shape)


def planted_outliers(rng, x, y):
    y[::20] = x[::20] @ (MODES[0] + 300 * ERROR).T
    return y


def probed(rng, spoil, **options):
    box = ss.BlackBox(lambda x, rng: spoil(rng, x, respond(MODES, x, rng)), 3)
    return lower_bounds(ss.certify(box, method="probe", samples=300, rng=rng, **OPTIONS, **options))


def block_form(rng):
    x, y = gaussian_rows(MODES, 600, rng)
    rows = x, y + in_ball(rng, y.shape, 1e-3)
    form = ss.triangularize(rows, 2, method="cover", noise=1e-3, beta=BETA, threads=1)
    return Claim(form.conclusive, not form.conclusive or form_holds(form, MODES))


CASES = {
    "cover, lower bounds": covered,
    "cover, lower bounds, box": partial(covered, draw="random", sampling=ss.Box(0, 1)),
    "cover, lower bounds, hostile noise": partial(covered, spoil=towards_the_fit, noise=0.005),
    "cover, lower bounds, unknown noise": partial(covered, spoil=shaken, noise="unknown"),
    "cover, lower bounds, outliers": partial(covered, spoil=planted_outliers, outliers=100),
    "probe, lower bound, hostile noise": partial(probed, spoil=towards_the_fit, noise=0.005),
    "probe, lower bound, Gaussian noise": partial(
        probed, spoil=shaken, noise=ss.GaussianNoise(0.002)
    ),
    "cover, block form": block_form,
}

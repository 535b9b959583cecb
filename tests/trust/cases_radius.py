"""Both ends of the interval for the joint spectral radius, under noise that aims to move them."""

from functools import partial

import numpy as np

import switchspan as ss
from matrix_sets import NOT_QUADRATIC
from support import Claim, norms, respond
from switchspan.growth.search import Search
from switchspan.results.certificate import bounds_of

BETA = 0.2
NOISE = 1e-3
NUMBERS = np.array([[[1.0]], [[-0.5]]])


def gaussian(rng, y):
    return NOISE * rng.standard_normal(y.shape)


def enlarging(rng, y):
    """The largest noise that the bound allows, aimed so that every gain looks larger."""
    return NOISE * (1 - 1e-9) * y / (norms(y)[:, None] + 1e-300)


def case(rng, matrices, noise, method, *, recorded=False, count=300):
    """The matrices have a radius of 1."""
    x, modes = rng.standard_normal((count, matrices.shape[1])), rng.integers(2, size=count)
    x *= (rng.uniform(1, 2, count) / norms(x))[:, None]
    y = np.einsum("kij,kj->ki", matrices[modes], x) if recorded else respond(matrices, x, rng)
    result = ss.certify_stability(
        ss.pairs(x, y + noise(rng, y), mode=modes if recorded else None),
        modes=2,
        method=method,
        noise=ss.GaussianNoise(NOISE) if noise is gaussian else NOISE,
        beta=BETA,
        threads=1,
        rng=0,
    )
    return claim(*result.jsr_interval)


def tied_products(rng, count=300):
    """Every product has the same spectral radius, and no quadratic function comes near it."""
    x, modes = rng.standard_normal((count, 2)), rng.integers(2, size=count)
    y = np.einsum("kij,kj->ki", NOT_QUADRATIC[modes], x) + gaussian(rng, x)
    options = {"noise": ss.GaussianNoise(NOISE), "beta": BETA, "threads": 1, "rng": 0}
    rows = ss.pairs(x, y, mode=modes)
    bounds = bounds_of(ss.certify(rows, np.zeros((2, 0)), method="regression", **options))
    search = Search(bounds.matrices)
    stage = search.stage_for(bounds.radius)
    return claim(
        search.lower(stage, bounds.occupied)[0], stage.best(bounds.radius).at(bounds.radius)
    )


def claim(lower, upper):
    return Claim(lower > 0.9 and upper < 1.1, lower <= 1 <= upper)


numbers = partial(case, matrices=NUMBERS)

CASES = {
    "radius, cover, hostile noise": partial(numbers, noise=enlarging, method="cover", count=450),
    "radius, identify, hostile noise": partial(numbers, noise=enlarging, method="identify"),
    "radius, regression": partial(numbers, noise=gaussian, method="regression", recorded=True),
    "radius, tied products": tied_products,
}

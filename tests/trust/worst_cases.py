"""Systems and rows on which each bound is as near to failing as we know how to make it.

A case takes a generator, and returns a certificate and the true matrices, or a `Claim`. The usual
recipe is one mode with a single nonzero entry and others that are zero: then only the rows in one
thin cone of one mode can reveal the entry. The files cases_*.py hold more.
"""

from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

import switchspan as ss
from support import norms, ratios, respond
from switchspan.methods import METHODS

BETA = 0.2
ROWS = 300
MODES = 3


def one_entry(dim, row, column):
    matrices = np.zeros((MODES, dim, dim))
    matrices[0, row, column] = 1
    return matrices


def axes(dim, rank, weight=None):
    return ss.Candidate(np.eye(dim)[:, :rank], complement=np.eye(dim)[:, rank:], weight=weight)


def unit(rng, count, dim):
    x = rng.standard_normal((count, dim))
    return x / norms(x)[:, None]


def certify(source, candidate, **options):
    return ss.certify(source, candidate, beta=BETA, threads=1, **{"modes": MODES} | options)


def leak(rng, dim=4, rank=1, *, weight=None, draw=unit, rows=ROWS, dtype=float, **options):
    """One mode sends the first axis to the last; with r = 0 that is its whole norm."""
    matrices, x = one_entry(dim, -1, 0), draw(rng, rows, dim)
    rare = options.get("min_mode_probability", 1 / MODES)
    y = respond(matrices, x, rng, [rare, (1 - rare) / 2, (1 - rare) / 2])
    source = x.astype(dtype), y.astype(dtype)
    return certify(source, axes(dim, rank, weight), **options), matrices


def growth_outside(rng):
    """Only the contraction can fail."""
    matrices, x = one_entry(4, 1, 1), unit(rng, ROWS, 4)
    return certify((x, respond(matrices, x, rng)), axes(4, 1)), matrices


def simulated(rng, wrap, samples=ROWS):
    matrices = one_entry(4, -1, 0)
    return certify(wrap(matrices), axes(4, 1), samples=samples, rng=rng), matrices


def simulated_leak(rng, method):
    """Three distinct modes, of which one leaks."""
    matrices = np.array([np.diag([1, gain, 0]) for gain in (0.0, 0.3, -0.3)])
    matrices[0, -1, 0] = 1
    options = {"samples": ROWS, "rng": rng, "method": method}
    return certify(ss.SwitchedSystem(matrices), axes(3, 1), **options), matrices


def black_box(matrices):
    return ss.BlackBox(lambda x, rng: respond(matrices, x, rng), matrices.shape[1])


def shortened(rows, by):
    sizes = norms(rows)[:, None]
    return rows * np.maximum(sizes - by, 0) / np.maximum(sizes, 1e-300)


def hostile_noise(rng, **options):
    """The error in y hides as much of the leak as it can."""
    matrices, x = one_entry(4, -1, 0), unit(rng, ROWS, 4)
    y = shortened(respond(matrices, x, rng), 0.02)
    return certify((x, y), axes(4, 1), noise=0.02, **options), matrices


def hostile_state_noise(rng):
    """The error in x moves every state away from the subspace."""
    matrices, x = one_entry(4, -1, 0), unit(rng, ROWS, 4)
    y = respond(matrices, x, rng)
    x[:, 1:] = shortened(x[:, 1:], -0.02)
    return certify((x, y), axes(4, 1), state_noise=0.02), matrices


def dead_zone(rng, **options):
    """The simulator acts on a state that is off by E, where the system is most sensitive."""
    matrices = np.zeros((1, 40, 40))
    matrices[0, 0, 0] = 1

    def step(x):
        x[:, :1] = shortened(x[:, :1], 0.1)
        return x @ matrices[0].T

    options |= {"modes": 1, "state_noise": 0.1, "samples": 2000, "beta": BETA, "threads": 1}
    return ss.certify(ss.BlackBox(step, 40), axes(40, 0), rng=rng, **options), matrices


def rounded_before_acting(rng, **options):
    """The recorded x is rounded, and the system acted on that; only the unrounded is uniform."""
    matrices, x = one_entry(4, -1, 0), unit(rng, ROWS, 4)
    x[:, :1] = shortened(x[:, :1], 0.02)
    return certify(
        (x, respond(matrices, x, rng)), axes(4, 1), state_noise=0.02, **options
    ), matrices


def one_mode_per_call(matrices):
    return ss.BlackBox(lambda x, rng: x @ matrices[rng.integers(MODES)].T, matrices.shape[1])


def hostile_outliers(rng, **options):
    """The three most telling rows are overwritten with harmless ones."""
    matrices, x = one_entry(4, -1, 0), unit(rng, 4 * ROWS, 4)
    y = respond(matrices, x, rng)
    y[np.argsort(-ratios(x, y, axes(4, 1), float))[:3]] = 0
    return certify((x, y), axes(4, 1), outliers=3, **options), matrices


def probed(rng, dim=5, rank=2, *, weight=None, noise=0.0, outliers=0):
    """Each of the three bounds has a mode of its own that can make it fail."""
    matrices = np.tile(np.diag(1.0 * (np.arange(dim) < rank)), (MODES, 1, 1))
    matrices[0, -1, 0] += 0.1
    matrices[1, -1, -1] += 0.5 * bool(rank)
    matrices[2, 0, 0] -= 0.5 * bool(rank)

    def step(x, rng):
        y = respond(matrices, x, rng)
        y[:, rank:] = shortened(y[:, rank:], noise)
        y[np.argsort(-norms(y[:, rank:]))[:outliers], rank:] = 0
        return y

    options = {"samples": ROWS, "rng": rng, "noise": noise, "outliers": outliers}
    box = ss.BlackBox(step, dim)
    return certify(box, axes(dim, rank, weight), method="probe", **options), matrices


def between_two_fits(rng):
    """One mode is not fitted, and each of two fits agrees with it on a slab of its own."""
    fits, x = np.zeros((2, 4, 4)), unit(rng, ROWS, 4)
    fits[0, -1, 0] = fits[1, -1, 1] = 1
    matrices = np.array([np.zeros((4, 4)), *fits])
    return certify((x, respond(matrices, x, rng)), axes(4, 1), method="cover", fit=fits), matrices


def merged_by_the_fit(rng):
    """The modes differ by less than the noise, so the library's own fit takes them for one."""
    matrices, x = np.eye(3) + 1e-3 * one_entry(3, -1, 0), unit(rng, ROWS, 3)
    y = x + shortened(respond(matrices, x, rng) - x, 9e-4)
    return certify((x, y), axes(3, 1), method="cover", noise=9e-4), matrices


def same_rows(rng, dim, **options):
    """P can bend to fit the rows, which then flatter it."""
    matrices = 0.3 * np.eye(dim) + 0.3 * np.array([np.eye(dim, k=k) for k in (1, -1, 0)])
    x = unit(rng, ROWS, dim)
    rows = x, respond(matrices, x, rng)
    return ss.certify_same_rows(rows, modes=MODES, beta=BETA, **options), matrices


def uncounted(rng, share, rows):
    """Nothing is said of the modes, and the one that grows is as rare as the certificate covers."""
    matrices, x = one_entry(4, -1, 0), unit(rng, rows, 4)
    y = respond(matrices, x, rng, [share, 1 - share, 0])
    certificate = certify((x, y), axes(4, 0), modes=None)
    assert certificate.min_mode_probability == share
    return certificate, matrices


def cancelling(rng, leaking):
    """In the mode that leaks, it cancels the largest leak on half of the states."""
    return -1.0 * leaking


def shifting(rng, leaking):
    """In every mode, it moves the slab on which a leak goes unseen."""
    return np.full(len(leaking), -0.3)


def heavy_tailed(rng, leaking):
    """Its wild rows make the maximum useless, and the others are nearly exact."""
    return 1e-4 * rng.standard_cauchy(len(leaking))


def by_mode(rng, leaking):
    """The mode that leaks is exact, and the others are now and then wild."""
    return 10.0 * ~leaking * (rng.random(len(leaking)) < 0.01)


def unknown_noise(rng, noise, method, dim=3, rank=1):
    """The noise lies along the leak, and knows the mode but not x."""
    matrices = one_entry(dim, -1, 0)

    def step(x, rng):
        leaking, y = rng.integers(MODES, size=len(x)) == 0, np.zeros_like(x)
        y[:, -1] = leaking * x[:, 0] + noise(rng, leaking)
        return y

    options = {"method": method, "noise": "unknown"}
    if method == "probe":
        source, options = ss.BlackBox(step, dim), options | {"samples": 2 * ROWS, "rng": rng}
    else:
        # Lengths differ a little, so that rows do not repeat in dimension 1.
        x = unit(rng, 4 * ROWS, dim) * rng.uniform(1, 1.0001, (4 * ROWS, 1))
        source = x, step(x, rng)
    if method == "cover":
        options["fit"] = np.zeros((dim, dim))
    return certify(source, axes(dim, rank), **options), matrices


def counted(rng, **options):
    """The noise swells the most telling row and hides the others, so only a count can fail."""
    matrices, x = one_entry(4, -1, 0), unit(rng, 4 * ROWS, 4)
    y = respond(matrices, x, rng)
    y = shortened(y, np.where(norms(y) == norms(y).max(), -0.1, 0.1)[:, None])
    return certify((x, y), axes(4, 0), noise=0.1, **options), matrices


def counted_by_call(rng, **options):
    matrices = one_entry(4, -1, 0)
    box = ss.BlackBox(lambda x, rng: shortened(x @ matrices[rng.integers(MODES)].T, 0.02), 4)
    return certify(box, axes(4, 0), noise=0.02, samples=2000, rng=rng, **options), matrices


def gaussian_state_noise(rng, **options):
    matrices, x = one_entry(4, -1, 0), unit(rng, ROWS, 4)
    rows = x + 1e-5 * rng.standard_normal(x.shape), respond(matrices, x, rng)
    return certify(rows, axes(4, 1), state_noise=ss.GaussianNoise(1e-5), **options), matrices


def fullest_slab(rng, sampling, dim=4, noise=0.0):
    """The unfitted mode is zero on the largest section of a box, and so rare that only that counts.

    Noise adds a constant, which brings that section to the middle of a box off the origin.
    """
    low, high = (sampling.low, sampling.high) if isinstance(sampling, ss.Box) else (-1, 1)
    matrices, x = np.zeros((2, dim, dim)), rng.uniform(low, high, (ROWS, dim))
    matrices[0, -1, :2] = 1, -1
    middle = np.broadcast_to(low + high, dim) / 2
    y = respond(matrices, x - middle if noise else x, rng, [0.006, 0.994])
    options = {"sampling": sampling, "noise": noise, "min_mode_probability": 0.006}
    return certify((x, y), axes(dim, 0), method="cover", fit=matrices[1], **options), matrices


def regressed(rng, spoil, draw=unit, **options):
    """Two modes that every state tells apart. `spoil` returns what is recorded of x and y."""
    matrices, x = np.array([np.eye(2), [[0, -0.5], [0.5, 0]]]), draw(rng, 10 * ROWS, 2)
    rows = spoil(rng, x, respond(matrices, x, rng))
    return certify(rows, axes(2, 1), modes=2, method="regression", **options), matrices


def jittered(rng, x, y):
    return x, y + 0.002 * rng.standard_normal(y.shape)


def weakened(rng, x, y):
    """All the noise goes to hiding the growth along one axis."""
    return x, y - 0.002 * np.sign(x) * [0, 1]


def enlarged(rng, x, y):
    """A larger state is recorded than was drawn, and a smaller one is acted on."""
    return 1.002 * x, 0.998 * y


def exact_box(rng, wrap):
    """A question stops asking once the modes fit. The first is stable by a hair."""
    matrices = np.array([np.diag([1 - 1e-8, 0.5]), np.diag([0.5, -0.5]), 0.5 * np.eye(2)[::-1]])
    certificate = ss.certify_stability(wrap(matrices), modes=MODES, beta=BETA, rng=rng).certificate
    assert certificate.samples < 100
    return certificate, matrices


def within(low, high):
    return lambda rng, count, dim: rng.uniform(low, high, (count, dim))


def off_centre(rng, count, dim):
    """The mean lies in the slab, where it helps least."""
    return gaussian(rng, count, dim) + 5 * np.eye(dim)[1]


def cube(rng, count, dim):
    return rng.uniform(-1, 1, (count, dim))


def gaussian(rng, count, dim):
    return rng.standard_normal((count, dim)) * np.sqrt(COVARIANCE.diagonal())


COVARIANCE = np.diag([1.0, 2.0, 3.0, 4.0])
ON_CUBE = {"draw": cube, "sampling": "cube", "rows": 10 * ROWS}
ON_GAUSSIAN = {"draw": gaussian, "sampling": COVARIANCE, "rows": 10 * ROWS}
RARE = {"min_mode_probability": 0.02, "rows": 10 * ROWS}
WEIGHTED = {"weight": [1, 2, 3], "rows": 10 * ROWS}
COVER = {"method": "cover", "fit": np.zeros((1, 4, 4))}

#: In theory these fail with probability exactly β.
TIGHT = {
    "sharp, r = 1": leak,
    "sharp, r = 0": partial(leak, rank=0),
    "sharp, m = 1": partial(leak, rank=3),
    "sharp, n = 2": partial(leak, dim=2),
    "sharp, n = 9, r = 3": partial(leak, dim=9, rank=3),
    "sharp, float32": partial(leak, dtype=np.float32),
    "sharp, fused sampler": partial(simulated, wrap=ss.SwitchedSystem),
    "sharp, black box": partial(simulated, wrap=black_box),
    "sharp, one mode per call": partial(simulated, wrap=one_mode_per_call, samples=5000),
    "sharp, rare mode": partial(leak, **RARE),
    "sharp, outliers": hostile_outliers,
    "sharp, no count of modes": partial(uncounted, share=0.01, rows=ROWS),
    "sharp, no count of modes, few rows": partial(uncounted, share=0.02, rows=120),
    "cover, r = 1": partial(leak, **COVER),
    "cover, r = 0": partial(leak, rank=0, **COVER),
    "cover, m = 1": partial(leak, rank=3, **COVER),
    "cover, rare mode": partial(leak, **RARE, **COVER),
    "cover, outliers": partial(hostile_outliers, **COVER),
}
CASES = TIGHT | {
    # A tenth of β goes to lower levels, which seldom fail alone.
    "sharp, noise in y": hostile_noise,
    "cover, noise in y": partial(hostile_noise, **COVER),
    "sharp, noise in x": hostile_state_noise,
    "sharp, dead zone": dead_zone,
    "sharp, x rounded first": rounded_before_acting,
    "paper, dead zone": partial(dead_zone, method="paper"),
    "probe, dead zone": partial(dead_zone, method="probe"),
    "cover, dead zone": partial(dead_zone, method="cover", fit=np.zeros((40, 40))),
    "cover, x rounded first": partial(rounded_before_acting, **COVER),
    "sharp, weight": partial(leak, **WEIGHTED),
    "sharp, weight, r = 0": partial(leak, rank=0, weight=[1, 2, 2, 2], rows=10 * ROWS),
    "sharp, cube": partial(leak, **ON_CUBE),
    "sharp, Gaussian": partial(leak, **ON_GAUSSIAN),
    "sharp, contraction": growth_outside,
    "paper, r = 1": partial(leak, method="paper"),
    "paper, r = 0": partial(leak, rank=0, method="paper"),
    "paper, n = 2": partial(leak, dim=2, method="paper"),
    "paper, weight": partial(leak, method="paper", **WEIGHTED),
    "probe, r = 2": probed,
    "probe, r = 0": partial(probed, rank=0),
    "probe, r = 1": partial(probed, rank=1),
    "probe, m = 1": partial(probed, rank=4),
    "probe, weight": partial(probed, weight=[1, 2, 3]),
    "probe, noise in y": partial(probed, noise=0.02),
    "probe, outliers": partial(probed, outliers=2),
    "cover, weight": partial(leak, **WEIGHTED, **COVER),
    "cover, cube": partial(leak, **ON_CUBE, **COVER),
    "cover, Gaussian": partial(leak, **ON_GAUSSIAN, **COVER),
    "cover, two fits": between_two_fits,
    "cover, own fit": merged_by_the_fit,
    "same rows, a-priori k": partial(same_rows, dim=3, rank=1, gamma=0.65),
    "same rows, verified support": partial(
        same_rows, dim=3, rank=1, gamma=0.65, support="verified"
    ),
    "same rows, least γ, r = 0": partial(same_rows, dim=2, rank=0, support="verified"),
}
NOISES = {
    "a constant that cancels": cancelling,
    "a shift": shifting,
    "heavy tails": heavy_tailed,
    "noise by mode": by_mode,
}
UNDER_ANY_NOISE = {
    f"{method}, unknown noise, {name}": partial(unknown_noise, noise=noise, method=method)
    for method in ("sharp", "paper", "probe", "cover")
    for name, noise in NOISES.items()
} | {
    f"{method}, n = {dim}, shifted": partial(
        unknown_noise, noise=cancelling, method=method, dim=dim, rank=0
    )
    for method in ("sharp", "cover")
    for dim in (1, 2)
}
UNDER_SMALL_NOISE = {
    "sharp, counts": counted,
    "cover, counts": partial(counted, **COVER),
    "sharp, Gaussian noise in x": gaussian_state_noise,
    "cover, Gaussian noise in x": partial(gaussian_state_noise, **COVER),
}
ON_OTHER_LAWS = {
    "sharp, box": partial(
        leak, draw=within(-1, 1.5), sampling=ss.Box(-1, 1.5), method="sharp", rows=10 * ROWS
    ),
    "cover, box": partial(fullest_slab, sampling=ss.Box(0, 1)),
    "cover, far box with unlike sides": partial(
        fullest_slab, sampling=ss.Box([10, 10, -5, 0], [11, 11, -2, 2])
    ),
    "cover, far box, shifted": partial(
        fullest_slab, sampling=ss.Box([10, -4, 0, 0], [11, -3, 2, 2]), noise="unknown"
    ),
    "cover, unlike units": partial(fullest_slab, sampling=ss.Box(0, [1e-3, 1e-3, 1, 1e5])),
    "cover, cube, n = 20": partial(fullest_slab, sampling="cube", dim=20),
    "cover, Gaussian with a mean": partial(leak, draw=off_centre, sampling=COVARIANCE, **COVER),
}
JITTER = {"spoil": jittered, "noise": ss.GaussianNoise(0.002)}
COSTLY = {
    "sharp, counts, one mode per call": counted_by_call,
    "cover, counts, one mode per call": partial(counted_by_call, **COVER),
    "regression, Gaussian noise": partial(regressed, **JITTER),
    "regression, bounded noise": partial(regressed, spoil=weakened, noise=0.002),
    "regression, noise in x": partial(regressed, spoil=enlarged, state_noise=0.002),
    "regression, box": partial(regressed, draw=within(0, 1), sampling=ss.Box(0, 1), **JITTER),
    "cover, exact black box": partial(exact_box, wrap=black_box),
    "cover, exact black box, one mode per call": partial(exact_box, wrap=one_mode_per_call),
}
CASES |= UNDER_ANY_NOISE | UNDER_SMALL_NOISE | ON_OTHER_LAWS | COSTLY
# Every method that a simulator serves has this case, so a new one is studied without being listed.
CASES |= {
    f"{name}, simulated leak": partial(simulated_leak, method=name)
    for name, kind in METHODS.items()
    if not kind.traits.needs_random_modes
}
BY_TOPIC = {
    name: case
    for path in sorted(Path(__file__).parent.glob("cases_*.py"))
    for name, case in import_module(path.stem).CASES.items()
}
CASES |= BY_TOPIC
#: These solve or fit in every run, and so get fewer runs.
SLOW = [case for case in CASES if case.startswith("same rows") or case == "cover, own fit"]
SLOW += [f"{name}, simulated leak" for name, kind in METHODS.items() if kind.traits.needs_fit]
SLOW += [*COSTLY, *BY_TOPIC]
#: The quick version gives these few runs too.
BRIEF = [*SLOW, *UNDER_ANY_NOISE, *UNDER_SMALL_NOISE, *ON_OTHER_LAWS]

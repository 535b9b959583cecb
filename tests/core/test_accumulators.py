"""Each statistic of `_core` against a plain twin, however the rows reach it."""

import itertools

import numpy as np
import pytest

from switchspan import _core

WIDE = np.longdouble
EXACT = ((0.0, 0.0), (0.0, 0.0))
ROUNDED = ((2.0**-53, 0.0), (2.0**-50, 0.0))
NOISY = ((1e-7, 1e-4), (2e-7, 1e-3))
# No noise beyond the errors, and the tilt of an excess.
COUNTING = (0.0, 0.125)
EDGES = [-1.5, -0.5, -0.1, 0.0, 0.3, 0.9]
RESULTS = {
    _core.Levels: "largest row displacements histogram displacement_histogram excesses nearest",
    _core.RegressionSums: "used gram cross squares passed strays overflowed",
    _core.AuditCounts: "nearest anchors tallied blur neighbours moments above blank written",
}
needs_range = pytest.mark.skipif(np.finfo(WIDE).maxexp <= 1024, reason="longdouble is float64")


def noisy_rows(dim, modes, count, noise=1e-3):
    rng = np.random.default_rng([dim, modes])
    matrices = rng.standard_normal((modes, dim, dim)) / np.sqrt(dim)
    x, mode = rng.standard_normal((count, dim)), rng.integers(modes, size=count)
    y = np.stack([x @ matrix.T for matrix in matrices])[mode, np.arange(count)]
    return matrices, x, y + noise * rng.standard_normal(x.shape)


def spoil(x, y):
    """Make two rows zero and two broken, and zero one side of two more."""
    x[[3, 300]] = y[[3, 300]] = x[40] = y[41] = 0
    x[17, -1], y[290, 0] = np.nan, np.inf


def lengths(vectors):
    return np.sqrt((vectors.astype(WIDE) ** 2).sum(axis=-1))


def fitted(matrices):
    return {"fits": matrices, "norms": np.linalg.norm(matrices, 2, axis=(1, 2)) * (1 + 1e-12)}


def frame(dim, rank, stretch=1.0):
    rotation = np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, dim)))[0]
    outside = rotation[rank:].copy()
    outside[0] *= stretch
    inside = rotation[:rank].copy() if stretch == 1 else None
    slack = stretch * (dim + 8) ** 1.5 * 2.0**-53
    return {"outside": outside, "inside": inside, "stretch": stretch, "slack": slack}


def regression(matrices, **options):
    defaults = {"radii": [0.01] * len(matrices), "scales": None, "relative": True, "level": 0.004}
    defaults |= {"displacement": 1e-4, "noise": 0.003}
    defaults |= {"state_step": 2.0**-21, "residual_step": 2.0**-30}
    return fitted(matrices) | defaults | options


def fields(result):
    names = RESULTS.get(type(result))
    return result if names is None else {name: getattr(result, name) for name in names.split()}


def reduced(statistics, x, y, errors, threads=1, cuts=()):
    reducer = _core.Reducer(x.shape[1], statistics, threads)
    for start, stop in itertools.pairwise([0, *cuts, len(x)]):
        reducer.add_rows(x[start:stop], y[start:stop], start, errors)
    return reducer


def result_of(statistic, x, y, errors):
    return reduced([statistic], x, y, errors).result(statistic)


def binned(values):
    """Round up to eight bits of mantissa, and count."""
    fractions, exponents = np.frexp(np.asarray(values, np.float64))
    rounded = np.ldexp(np.ceil(fractions * 512) / 512, exponents)
    edges, counts = np.unique(rounded, return_counts=True)
    return edges[::-1], counts[::-1]


def usable(x, y):
    """Return which rows are not zero, and which are finite."""
    both = np.hstack([x, y])
    return (both != 0).any(axis=1), np.isfinite(both).all(axis=1)


def scaled(x, y, errors, scales):
    """Return the rows in the coordinates of the fits, and the error of each side."""
    scales = np.ones(x.shape[1]) if scales is None else np.asarray(scales)
    sides = [side.astype(WIDE) * scales for side in (x, y)]
    pairs = zip(sides, errors, strict=True)
    return *sides, *(share * lengths(side) + fixed * scales.max() for side, (share, fixed) in pairs)


@np.errstate(all="ignore")
def twin_distances(x, y, errors, *, fits, norms, scales, relative, **_):
    """Return the bound of each fit and row, and each row's displacement."""
    finite = usable(x, y)[1]
    x, y, error_x, error_y = scaled(x, y, errors, scales)
    bounds = lengths(y - x @ fits.mT) + 2 * norms[:, None] * error_x + error_y
    below = lengths(x) - error_x if relative else np.ones(len(x))
    known = finite & (below > 0)
    return np.where(known, bounds / below, np.inf), np.where(known, error_x / below, 0)


@np.errstate(all="ignore")
def twin_ratios(x, y, errors, *, outside, stretch, **_):
    finite = usable(x, y)[1]
    x, y, error_x, error_y = scaled(x, y, errors, None)
    below = lengths(x @ outside.T) - stretch * error_x
    known, above = finite & (below > 0), lengths(y @ outside.T) + stretch * error_y
    return np.where(known, above / below, np.inf), np.where(known, error_x / below, 0)


def assert_levels(make, x, y, errors, bounds, displacements, negligible):
    nonzero = usable(x, y)[0]
    bounds, displacements = np.sort(bounds[nonzero])[::-1], np.sort(displacements[nonzero])[::-1]
    displacements = displacements[displacements > negligible]
    # With room for every row, each is evaluated alone.
    every = result_of(make(keep=len(x), negligible=negligible), x, y, errors)
    assert every.histogram is None
    assert every.displacement_histogram is None
    for found, twin, gap in (
        (every.largest, bounds, 1e-6),
        (every.displacements, displacements, 1e-3),
    ):
        assert (twin <= found).all()
        assert (found <= twin * (1 + gap)).all()
    for counting in (None, COUNTING):
        few = result_of(make(keep=3, negligible=negligible, counting=counting), x, y, errors)
        np.testing.assert_equal(
            (few.largest, few.row, few.displacements),
            (every.largest[:3], every.row, every.displacements[:3]),
        )
    np.testing.assert_equal(few.histogram, binned(every.largest))
    np.testing.assert_equal(few.displacement_histogram, binned(every.displacements))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("stretch", [1.0, 3.0])
@pytest.mark.parametrize(("dim", "rank"), [(1, 0), (3, 1), (4, 0), (8, 2), (13, 9), (33, 3)])
def test_ratios_are_the_twins(dim, rank, stretch, dtype, simd):
    x, y = (side.astype(dtype) for side in noisy_rows(dim, 3, 4001)[1:])
    spoil(x, y)
    options = frame(dim, rank, stretch)
    twin = twin_ratios(x, y, NOISY, **options)
    negligible = float(np.median(twin[1])) * 1.0001
    assert_levels(lambda **more: _core.Ratios(**options, **more), x, y, NOISY, *twin, negligible)


@pytest.mark.parametrize("errors", [ROUNDED, NOISY])
def test_ratios_near_the_subspace_or_the_edge_of_a_bin_are_counted_exactly(errors, simd):
    options, rng = frame(9, 2), np.random.default_rng(0)
    away = rng.standard_normal((20_000, 7)) * 10 ** rng.uniform(-7, 0, (20_000, 1))
    x = rng.standard_normal((20_000, 2)) @ options["inside"] + away @ options["outside"]
    y = x * (0.75 + rng.choice([-1, 1], (20_000, 1)) * 10 ** rng.uniform(-15, -3, (20_000, 1)))
    every = result_of(_core.Ratios(**options, keep=len(x), negligible=0), x, y, errors)
    few = result_of(_core.Ratios(**options, keep=1, negligible=0, counting=COUNTING), x, y, errors)
    np.testing.assert_equal(few.histogram, binned(every.largest))


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("dim", "modes", "noise", "spread"),
    [(1, 2, 1e-3, 0), (3, 30, 0.1, 4), (8, 1, 1e-3, 9), (8, 3, 0.3, 0), (33, 3, 0.05, 9)],
)
def test_distances_are_the_twins(dim, modes, noise, spread, dtype, relative, simd):
    matrices, x, y = noisy_rows(dim, modes, 1501, noise)
    scales = 2.0 ** np.random.default_rng(1).integers(-spread, 2, dim)
    x, y = (x / scales).astype(dtype), (y / scales).astype(dtype)
    spoil(x, y)
    options = fitted(matrices) | {"scales": scales if spread else None, "relative": relative}
    bounds, displacements = twin_distances(x, y, NOISY, **options)
    twin = bounds.min(axis=0), displacements
    assert_levels(lambda **more: _core.Distances(**options, **more), x, y, NOISY, *twin, 3e-5)


@pytest.mark.parametrize("counting", [None, COUNTING])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("dim", "modes", "noise"), [(1, 2, 0.3), (4, 3, 0.0), (8, 16, 1e-3), (8, 3, 1.0), (19, 4, 0.1)]
)
def test_the_rows_nearest_to_each_fit_are_the_twins(dim, modes, noise, dtype, counting, simd):
    matrices, x, y = noisy_rows(dim, modes, 3001, noise)
    x, y = x.astype(dtype), y.astype(dtype)
    spoil(x, y)
    # A fit that repeats another is never the first of the nearest.
    for fits in (matrices, matrices[[*range(modes), 0]]):
        options = fitted(fits) | {"scales": None, "relative": True}
        bounds = twin_distances(x, y, NOISY, **options)[0]
        owners = bounds.argmin(axis=0)[np.isfinite(bounds.min(axis=0))]
        statistic = _core.Distances(**options, keep=1, negligible=1e-9, counting=counting)
        found = reduced([statistic], x, y, NOISY, 2, [1001]).result(statistic)
        assert found.nearest == np.bincount(owners, minlength=len(fits)).tolist()


def test_of_rows_that_tie_the_first_is_named(simd):
    options, x = frame(8, 2), noisy_rows(8, 1, 30_000)[1]
    statistic = _core.Ratios(**options, keep=2, negligible=1e-9)
    for threads in (1, 3):
        found = reduced([statistic], x, 0.7 * x, ROUNDED, threads).result(statistic)
        assert found.row == 0
        assert 0.7 < found.largest[0] == found.largest[1] < 0.7 * (1 + 2e-11)


@needs_range
@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("dim", [3, 24])
def test_distances_hold_over_the_whole_range_and_for_a_zero_fit(dim, relative, simd):
    matrices, x, y = noisy_rows(dim, 3, 1500)
    matrices[0] = 0
    sizes = 10 ** np.random.default_rng(0).uniform(-280, 280, (1500, 1))
    x, y, errors = x * sizes, y * sizes, ((1e-9, 0.0), (1e-9, 0.0))
    x[::7] = 0
    options = fitted(matrices) | {"scales": None, "relative": relative}
    bounds, displacements = twin_distances(x, y, errors, **options)
    twin = bounds.min(axis=0), displacements
    assert_levels(lambda **more: _core.Distances(**options, **more), x, y, errors, *twin, 0.0)


def test_a_row_that_scaling_takes_out_of_range_is_neither_zero_nor_broken():
    x = np.array([[1e-300], [1e300], [1.0]])
    for scale in (2.0**-200, 2.0**200):
        options = fitted(np.ones((1, 1, 1))) | {"scales": [scale], "keep": 3, "negligible": 0}
        statistic = _core.Distances(**options)
        reducer = reduced([statistic], x, x, EXACT)
        assert (reducer.zero, reducer.broken) == (0, 0)
        assert np.isinf(reducer.result(statistic).largest).sum() == 1


@np.errstate(all="ignore")
def twin_regression(x, y, errors, options):
    fits, radii, noise = options["fits"], np.array(options["radii"]), options["noise"]
    nonzero, finite = usable(x, y)
    bounds, displacements = twin_distances(x, y, errors, **options)
    passes = nonzero & (bounds <= options["level"]) & (displacements <= options["displacement"])
    x, y, error_x, error_y = scaled(x, y, errors, options["scales"])
    gain, size, products = (options["norms"] + radii).max(), lengths(x), x @ fits.mT
    allowance = noise + error_y + 2 * gain * error_x
    agrees = finite & (lengths(y - products) <= radii[:, None] * size + allowance)
    share = errors[1][0]
    blind = (allowance + share * (gain * size - lengths(y))) / (1 - share)
    twin = {"used": [], "gram": [], "cross": [], "squares": [], "overflowed": 0}
    for k in range(len(fits)):
        apart = lengths(products - products[k]) > (radii + radii[k])[:, None] * size + 2 * blind
        steps = x / options["state_step"]
        own = nonzero & agrees[k] & np.delete(apart, k, axis=0).all(axis=0)
        own &= (abs(steps) <= 2**22).all(axis=1)
        q = np.rint((y - products[k]) / options["residual_step"])
        used = own & (abs(q) <= 2**22).all(axis=1)
        z, q = np.rint(steps[used]).astype(np.int64), q[used].astype(np.int64)
        twin["overflowed"] += int((own & ~used).sum())
        twin["used"].append(len(z))
        twin["gram"].append((z.T @ z).ravel().tolist())
        twin["cross"].append((q.T @ z).ravel().tolist())
        twin["squares"].append(sum((q * q).sum(axis=1).tolist()))
    strays = int((nonzero & ~agrees.any(axis=0)).sum())
    return twin | {"passed": passes.sum(axis=1).tolist(), "strays": strays}


def on_grid(values, bits):
    """Round, so that products with the fits are exact and the twin rounds the same residuals."""
    return np.rint(values * 2.0**bits) / 2.0**bits


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("dim", "modes", "count", "relative"),
    [(1, 2, 3000, True), (3, 1, 3000, False), (8, 3, 4000, True), (13, 5, 4000, False)],
)
def test_regression_sums_are_the_twins(dim, modes, count, relative, dtype, simd):
    matrices, x, y = noisy_rows(dim, modes, count)
    scales = 2.0 ** np.random.default_rng(1).integers(-3, 1, dim)
    sizes = np.where(np.arange(count) % 3, 1, 0.01)[:, None]
    y[::50] += 0.005
    y[::71] += 1
    x, y = (on_grid(x * sizes, 24) / scales).astype(dtype), (y * sizes / scales).astype(dtype)
    spoil(x, y)
    options = regression(on_grid(matrices, 20), scales=scales, relative=relative, level=0.006)
    options |= {"radii": np.linspace(0.01, 0.02, modes), "displacement": 2e-4}
    twin = twin_regression(x, y, NOISY, options)
    assert min(*twin["used"], *twin["passed"], twin["strays"], twin["overflowed"]) > 0
    assert fields(result_of(_core.Regression(**options), x, y, NOISY)) == twin


def test_regression_takes_wide_rows(simd):
    matrices, x, y = noisy_rows(203, 2, 200)
    x = on_grid(x, 24)
    options = regression(on_grid(matrices, 20), state_step=2.0**-19, residual_step=2.0**-29)
    twin = twin_regression(x, y, ROUNDED, options)
    assert sum(twin["used"]) == 200
    assert fields(result_of(_core.Regression(**options), x, y, ROUNDED)) == twin


@needs_range
@pytest.mark.parametrize("unit", [2.0**-700, 2.0**700])
def test_regression_is_the_same_in_any_unit(unit, simd):
    matrices, x, y = noisy_rows(5, 3, 1000)
    options = regression(matrices)
    plain = fields(result_of(_core.Regression(**options), x, y, ROUNDED))
    options |= {name: options[name] * unit for name in ("noise", "state_step", "residual_step")}
    assert min(plain["used"]) > 100
    assert fields(result_of(_core.Regression(**options), x * unit, y * unit, ROUNDED)) == plain


def test_whether_a_row_is_used_does_not_depend_on_its_noise(simd):
    # A coarse y makes each row's W vary with its noise, and these states straddle the separation.
    fits, x = np.array([[[1.0]], [[0.0]]]), np.linspace(0.1, 1, 2000)[:, None]
    options = regression(fits, noise=0.1, residual_step=2.0**-20)
    errors, found = ((0.0, 0.0), (0.1, 0.0)), []
    for gain, noise in itertools.product([1, 0], [-0.1, 0, 0.1]):
        sums = result_of(_core.Regression(**options), x, gain * x + noise, errors)
        assert sums.strays == sums.used[gain] == 0
        found.append((sums.used[1 - gain], sums.gram[1 - gain]))
    assert 0 < found[0][0] < len(x)
    assert found == found[:1] * 6


def test_regression_sums_outgrow_64_bits():
    count, entry = 600_000, 2**22 - 1
    x = np.full((count, 1), float(entry))
    options = regression(np.zeros((1, 1, 1)), noise=1e7, state_step=1.0, residual_step=1.0)
    sums = result_of(_core.Regression(**options), x, -x, EXACT)
    total = count * entry**2
    assert total > 2**63
    assert (sums.gram, sums.cross, sums.squares) == ([[total]], [[-total]], [total])


@pytest.mark.parametrize("noise", [0.0, 0.05, np.inf])
def test_excesses_are_what_noise_cannot_account_for(noise, simd):
    matrices, x, y = noisy_rows(5, 3, 4001)
    y[::500] += 1
    options, kept = frame(5, 2), {"keep": 6, "negligible": 1e-9, "counting": (noise, 0.125)}
    before, after = (lengths(side @ options["outside"].T) for side in (x, y))
    nearest = np.min([lengths(y - x @ matrix.T) for matrix in matrices], axis=0)
    for statistic, twin in [
        (_core.Ratios(**options, **kept), (after - noise) / (before + lengths(x) / 8)),
        (_core.Distances(**fitted(matrices), **kept), (nearest - noise) / lengths(x)),
    ]:
        expected = -np.sort(-twin[twin > 0].astype(float))[:6]
        np.testing.assert_allclose(result_of(statistic, x, y, EXACT).excesses, expected, rtol=1e-9)
        assert (result_of(statistic, x, y, NOISY).excesses < expected).all()


def statistics_for(matrices, x):
    dim, kept = x.shape[1], {"keep": 4, "negligible": 1e-9, "counting": COUNTING}
    return [
        _core.Ratios(**frame(dim, 2), **kept),
        _core.Distances(**fitted(matrices), **kept),
        _core.Distances(**fitted(matrices), **kept, scales=[0.5] * dim, relative=False),
        _core.Regression(**regression(matrices)),
        _core.Matches(_core.row_ids(x[1000:1100])),
        _core.Digest(),
    ]


@pytest.mark.parametrize("dim", [5, 24])
def test_nothing_depends_on_threads_chunks_or_processor(dim, simd, monkeypatch, tmp_path):
    matrices, x, y = noisy_rows(dim, 3, 20_001)
    spoil(x, y)
    statistics = statistics_for(matrices, x)
    reducers = [
        reduced(statistics, x, y, NOISY, threads, cuts)
        for threads, cuts in [(2, []), (3, [1, 1, 18, 4099]), (7, range(333, len(x), 333))]
    ]
    table, path = np.hstack([x, y]), str(tmp_path / "table")
    table.tofile(path)
    reducers += [_core.Reducer(dim, statistics, 2) for _ in range(2)]
    reducers[-2].add_columns(list(table.T.copy()), 0, NOISY)
    sides = [(path, 0, 2 * dim, first) for first in (0, dim)]
    reducers[-1].add_tables(sides, False, (0, len(x)), NOISY)
    monkeypatch.setenv("SWITCHSPAN_SIMD", "portable")
    alone = [fields(result_of(statistic, x, y, NOISY)) for statistic in statistics]
    assert alone[-2:] == [100, _core.digest(x, y, 0)]
    for reducer in reducers:
        np.testing.assert_equal([fields(reducer.result(each)) for each in statistics], alone)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("dim", "rank", "gap"),
    [(2, 1, 60_001), (5, 0, 2**16), (8, 2, 60_001), (8, 2, 2**16), (13, 6, 60_001)],
)
def test_strips_of_columns_are_passed_over_only_if_they_change_nothing(dim, rank, gap, dtype, simd):
    x, y = (side.astype(dtype) for side in noisy_rows(dim, 3, 60_001)[1:])
    spoil(x[50_000:], y[50_000:])
    y[40_000:40_700] = 0
    statistics = [
        _core.Ratios(**frame(dim, rank), keep=5, negligible=1e-6),
        _core.Matches(_core.row_ids(x[1000::4000])),
        _core.Audit(edges=EDGES, anchor_rate=0.001),
    ]
    # Few strips are tallied this far into a shard.
    start = 2**18 - 30_001
    # Columns that lie whole pages apart are screened in float32.
    columns = list(np.pad(np.hstack([x, y]).T, [(0, 0), (0, gap - len(x))]).copy()[:, : len(x)])
    for chosen in (statistics, statistics[1:], [*statistics, _core.Digest()]):
        by_rows, by_columns = (_core.Reducer(dim, chosen, 2) for _ in range(2))
        by_rows.add_rows(x, y, start, ROUNDED)
        by_columns.add_columns(columns, start, ROUNDED)
        np.testing.assert_equal(
            *([fields(own.result(each)) for each in chosen] for own in (by_columns, by_rows))
        )
        assert (by_columns.zero, by_columns.broken) == (2, 2)
        assert by_columns.result(statistics[2]).opening == by_rows.result(statistics[2]).opening


@pytest.mark.parametrize("errors", [ROUNDED, NOISY])
def test_samples_give_what_their_stored_rows_give(errors, simd):
    matrices, x, y = noisy_rows(6, 3, 40_000)
    system = _core.System(matrices, [2**62, 2**63])
    system.sample((1, 2), 0, x, y, 1)
    for statistic in statistics_for(matrices, x):
        reducer = _core.Reducer(6, [statistic], 3)
        for rows in ((0, 77), (77, len(x))):
            reducer.add_samples(system, (1, 2), rows, errors)
        stored = result_of(statistic, x, y, errors)
        np.testing.assert_equal(fields(reducer.result(statistic)), fields(stored))


def test_zero_and_broken_rows_are_counted_once_whatever_the_statistics(simd):
    matrices, x, y = noisy_rows(5, 3, 2000)
    spoil(x, y)
    statistics = statistics_for(matrices, x)
    statistics += [_core.Ratios(**frame(5, 1), keep=1, negligible=1.0)]
    statistics += [_core.Audit(edges=EDGES, anchor_rate=0.1)]
    for chosen in [[], statistics, *([each] for each in statistics)]:
        reducer = reduced(chosen, x, y, NOISY, 2, [101])
        assert (reducer.zero, reducer.broken) == (2, 2)


@pytest.mark.parametrize("counting", [None, COUNTING])
def test_an_audit_finds_the_same_alone_and_beside_ratios(counting, simd):
    _, x, y = noisy_rows(5, 2, 50_000)
    options, audit = frame(5, 2), _core.Audit(edges=EDGES, anchor_rate=0.01)
    ratios = _core.Ratios(**options, keep=1, negligible=1e-9, counting=counting)
    alone = fields(result_of(audit, x, y, ROUNDED))
    beside = fields(reduced([audit, ratios], x, y, ROUNDED, 3).result(audit))
    nearest = np.sort(lengths(x @ options["outside"].T) / lengths(x))[: _core.NEAREST]
    np.testing.assert_allclose(beside.pop("nearest"), nearest.astype(float), rtol=1e-10)
    assert len(alone.pop("nearest")) == 0
    np.testing.assert_equal(alone, beside)
    anchors, ids = alone["anchors"].reshape(-1, 4), np.sort(_core.row_ids(x))
    np.testing.assert_array_equal(anchors[anchors[:, 1] == 0, 0], ids[ids <= 0.01 * 2**64])


@pytest.mark.parametrize("whitened", [False, True])
@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.parametrize("form", ["sphere", "cube", "absolute"])
@pytest.mark.parametrize("moved", [False, True])
def test_tallies_are_the_twins(moved, form, differences, whitened, simd):
    rng, dim = np.random.default_rng(0), 5
    centre, scales = rng.uniform(-9, 9, dim) * moved, rng.uniform(0.1, 7, dim) ** moved
    x, y = centre + rng.standard_normal((3001, dim)) / scales, rng.standard_normal((3001, dim))
    spoil(x, y)
    law = {"cube": form == "cube", "absolute": form == "absolute", "differences": differences}
    law |= {"centre": centre, "scales": scales} if moved else {}
    law |= {"whitening": rng.standard_normal((dim, dim))} if whitened else {}
    audit = _core.Audit(edges=EDGES, anchor_rate=0.1, **law)
    counts = reduced([audit], x, y, ((1e-3, 0.01), (0.0, 0.0)), 2, [1000]).result(audit)

    proper = np.logical_and(*usable(x, x))
    z, error = (x - centre) * scales, (1e-3 * lengths(x) + 0.01) * scales.max()
    if differences:
        z, error = (z[1::2] - z[:-1:2]) / np.sqrt(2), (error[1::2] + error[:-1:2]) / np.sqrt(2)
        proper = proper[1::2] & proper[:-1:2]
    z, error = z[proper], error[proper]
    blur = np.minimum(error if form == "absolute" else error / lengths(z), 1).sum()
    z = z @ law["whitening"].T if whitened else z
    sizes = {"sphere": lengths(z), "cube": abs(z).max(axis=1), "absolute": np.ones(len(z))}[form]
    above = ((z / sizes[:, None])[:, :, None] > EDGES).sum(axis=0)
    directions = (z / lengths(z)[:, None]).astype(float)
    assert counts.tallied == len(z)
    assert blur <= counts.blur <= blur + 1e-4
    np.testing.assert_array_equal(counts.above, above.ravel())
    np.testing.assert_allclose(
        counts.moments, np.tril(directions.T @ directions).ravel(), atol=1e-3
    )
    raw = result_of(_core.Audit(edges=EDGES, anchor_rate=0.1), x, y, EXACT)
    np.testing.assert_array_equal(counts.anchors[::4], raw.anchors[::4])


def test_differences_pair_the_same_rows_after_an_odd_cut():
    # Only the pairs that start at an even row differ upwards.
    x = np.tile([[1.0], [2.0]], (500, 1))
    audit = _core.Audit(edges=[0.0], anchor_rate=0.0, differences=True, absolute=True)
    counts = reduced([audit], x, x, EXACT, cuts=[101, 102]).result(audit)
    assert counts.tallied == counts.above[0] == 499


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scales": [1.0, 3.0]}, "powers of two"),
        ({"scales": [1.0]}, "powers of two"),
        ({"state_step": 0.0}, "powers of two"),
        ({"residual_step": -2.0}, "powers of two"),
        ({"radii": [0.1]}, "one radius"),
        ({"radii": [0.1, np.nan]}, "finite"),
        ({"norms": [1.0]}, "one norm"),
        ({"fits": np.zeros((2, 3, 2))}, "shape"),
    ],
)
def test_a_bad_specification_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        _core.Regression(**regression(np.ones((2, 2, 2))) | change)


def test_a_reducer_refuses_what_is_not_its_own():
    matrices, x, y = noisy_rows(4, 2, 2000)
    audit = _core.Audit(edges=EDGES, anchor_rate=1.0, centre=np.zeros(4))
    for statistic in [*statistics_for(matrices, x)[:4], audit]:
        with pytest.raises(ValueError, match="dimension"):
            _core.Reducer(3, [statistic], 1)
    with pytest.raises(ValueError, match="not given"):
        _core.Reducer(4, [_core.Digest()], 1).result(_core.Digest())
    with pytest.raises(ValueError, match="do not fit"):
        _core.Reducer(3, [], 1).add_rows(x, y, 0, EXACT)
    with pytest.raises(TypeError):
        _core.Reducer(4, ["ratios"], 1)

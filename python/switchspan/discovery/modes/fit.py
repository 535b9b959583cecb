"""Fitting the matrices of the hidden modes, and judging whether they explain the rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...maths.used_rows import UsedRows
from ...model.noise import DeclaredNoise, as_noise
from ...results.plots.canvas import axes, message
from ...results.plots.modes import plot_log, plot_misfits, plot_tests
from ...results.report import Report, Reportable, listed, rounded_up
from ...runtime.arguments import Array, Rng, mode_count, read_only, whole_number
from ...sources.context import regressors
from ...sources.head import FirstRows, Head
from ...sources.resolve import as_source
from ..rows import USUAL_ROWS, Index, largest, read_rows, unit_rows
from ..units import Units
from .assignment import Assignment, assign, entry_errors
from .design import DesignRows, is_plain, steps_on, switch_counts
from .diagnostics import serial_tests, shape_tests
from .excitation import excitations
from .jackknife import standard_errors
from .lagged import LaggedRows
from .logs import assign_log
from .offsets import offset_in_noise, offset_in_strays
from .prediction import applied, explained_share, rows_like
from .reasons import MERGING, OFFSET, UNSPANNED, failure, lack_of_excitation, too_few_rows
from .recorded import fit_labelled
from .regression import groups, nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# x and y then take 256 MiB.
_MOST_ENTRIES = 2**24
# So many rows, for each entry of a row of each mode, tell the modes apart.
_ROWS_PER_ENTRY = 60
# So many modes are looked for without a bound, or with one that no search could reach.
_USUAL_MODES, _MOST_MODES = 32, 10_000
#: Recorded modes beyond this many are taken for a column of something else.
MOST_RECORDED = 1000
# With so many times more states than rows, not even a failed fit is worth its time.
_FEW = 4
# So many standard errors suggest a sensor's noise. A false alarm only costs some precision.
_ECHO = 2.0


@dataclass(frozen=True, eq=False)
class FittedModes:
    """What a `ModeFit` shows, and what the rest of the library needs to know of the fit."""

    matrices: Array
    shares: Array
    residual: float
    explained: bool
    reason: str
    rows: UsedRows
    #: The places in the head of the rows that no matrix explains.
    strays: Index
    #: For each matrix, the likely error of one entry; infinite where the fit failed.
    errors: Array
    #: The units in which the matrices were fitted, and in which their entries err alike.
    units: Units
    #: Whether the rows plainly follow y = A x + b, in some mode.
    needs_offset: bool
    #: Whether misfits were put down to noise, and not to rounding alone.
    noisy: bool
    #: [A B b] for each mode, which acts on z = (x, u, 1). `matrices` holds the A.
    coefficients: Array
    #: For each row of the head, the place of its fit, or −1 for a stray.
    labels: Index
    #: What the source calls each fit, if it records the modes.
    names: tuple[str, ...] | None
    #: For each mode that was fitted with instruments: its rows, and their instruments.
    instrumented: dict[int, tuple[Index, Array]] | None = None
    #: How many steps old those are. Residuals within so many steps may correlate.
    memory: int = 0

    def equations(self, head: Head) -> Iterator[tuple[Index, Array, Array, Array]]:
        """Yield each mode's rows, residuals, z and instruments, which in a plain fit are z."""
        z = regressors(head.x, head.context, head.form)
        for mode, matrix in enumerate(self.coefficients):
            own = np.flatnonzero(self.labels == mode)
            own, instruments = (self.instrumented or {}).get(mode, (own, z[own]))
            yield own, head.y[own] - z[own] @ matrix.T, z[own], instruments


@dataclass(frozen=True, eq=False, repr=False)
class ModeFit(Reportable):
    """Matrices fitted to the rows. A fit is not a proof: `certify` gives one.

    Attributes
    ----------
    matrices : numpy.ndarray
        A of each mode y = A x + B u + b. Shape (K, n, n), the most frequent first.
    input_matrices : numpy.ndarray
        B, of shape (K, n, inputs).
    offsets : numpy.ndarray
        b, of shape (K, n). It is zero unless the source has ``offset=True``.
    labels : numpy.ndarray
        For each row that was read, its mode as a place in `matrices`, or −1 if none fits.
    shares : numpy.ndarray
        The share of the rows that each matrix fits best.
    residual : float
        The largest min_k ‖y − M_k x‖/‖x‖ over the rows, with `outliers` rows set aside.
        With inputs or offsets, z = (x, u, 1) stands for x, and [A B b] for M.
    explained : bool
        Whether the matrices explain those rows, to within rounding or noise.
    reason : str
        A sentence that says why, or why not.
    noise, state_noise : numpy.ndarray
        Estimates of two covariances, each (n, n): that of the noise which drives the system, and
        that of the sensors' noise. Only a log can tell them apart; otherwise all is `noise`.
    standard_errors : numpy.ndarray
        Of each entry of `matrices`, by a block jackknife that takes `labels` to be right.
        Infinite where the rows do not determine the entry.
    transitions : numpy.ndarray or None
        At [a, b], the share of the steps in mode a that mode b followed, as places in `matrices`.
        A row is NaN if nothing followed that mode. None unless the source is a log.
    """

    matrices: Array
    shares: Array
    residual: float
    explained: bool
    reason: str
    noise: Array
    state_noise: Array
    _fitted: FittedModes
    _head: Head
    _step: float | None = None

    @property
    def input_matrices(self) -> Array:
        dim = self.matrices.shape[1]
        return self._fitted.coefficients[..., dim : dim + self._head.form.inputs]

    @property
    def offsets(self) -> Array:
        last = self._fitted.coefficients[..., -1]
        return last if self._head.form.offset else read_only(np.zeros(last.shape))

    @property
    def labels(self) -> Index:
        # Rows that were set aside keep their places, so that labels line up with the source.
        labels = np.full(self._head.length, -1, np.intp)
        labels[self._head.positions] = self._fitted.labels
        return read_only(labels)

    @property
    def standard_errors(self) -> Array:
        return self._standard_errors

    @cached_property
    def _standard_errors(self) -> Array:
        found = np.array([standard_errors(*it[1:]) for it in self._fitted.equations(self._head)])
        return read_only(found[..., : self.matrices.shape[1]])

    @property
    def transitions(self) -> Array | None:
        if self._head.context.opens is None:
            return None
        counts = switch_counts(self._head, self._fitted.labels, len(self.matrices))
        with np.errstate(invalid="ignore"):
            return read_only(counts / counts.sum(axis=1, keepdims=True))

    def to_control(self) -> list[Any]:
        """Return a ``control.StateSpace`` for each mode, whose outputs are its states.

        Its ``dt`` is the step of the log's clock, or else True. An offset becomes a last input, to
        be held at 1. Needs python-control.
        """
        try:
            import control
        except ImportError as error:
            raise ImportError('this needs python-control: run "pip install control"') from error
        dim, dt = self.matrices.shape[1], self._step or True
        # python-control refuses one state with no input, so that gets an input without effect.
        idle = np.zeros((dim, int(self._fitted.coefficients.shape[2] == 1)))
        parts = (np.hsplit(np.hstack([each, idle]), [dim]) for each in self._fitted.coefficients)
        return [control.ss(A, B, np.eye(dim), np.zeros(B.shape), dt) for A, B in parts]

    def label(self, source: Any) -> Index:
        """Return the mode of each step of other data, as a place in `matrices`; −1 if none fits.

        The data is read into memory. Modes that both it and the fit record are matched by name.

        Examples
        --------
        >>> import switchspan as ss
        >>> system = ss.examples.opinion()
        >>> fit, fresh = ss.fit_modes(system.sample(2000, rng=0)), system.sample(500, rng=1)
        >>> sorted(set(fit.label(fresh).tolist())), round(fit.score(fresh), 6)
        ([0, 1, 2], 1.0)
        """
        head = rows_like(self._head, source)
        labels = np.full(head.length, -1, np.intp)
        labels[head.positions] = self._applied(head)[0]
        return labels

    def score(self, source: Any) -> float:
        """Return the share of the next state's variance that the modes explain in other data.

        It is R², averaged over the states. Every step counts. A hidden mode is chosen with the
        next state in view, so this judges the matrices, and is not the skill of a forecast.
        """
        head = rows_like(self._head, source)
        return explained_share(head.y, self._applied(head)[1])

    def _applied(self, head: Head) -> tuple[Index, Array]:
        fit = self._fitted
        rows = LaggedRows(self._head, fit.labels, len(self.matrices))
        return applied(rows, fit.coefficients, fit.names, head, fit.noisy)

    def plot(self, ax: Axes | None = None, *, residuals: bool = False) -> Axes:
        """Draw a log's states coloured by mode, or else each mode's misfits. Needs matplotlib.

        With `residuals`, draw what the residuals correlate with, which shows what the modes lack.
        """
        head, fit = self._head, self._fitted
        if residuals and not fit.noisy and not len(fit.strays):
            return message(axes(ax), "The residuals are only rounding.")
        if residuals:
            shapes = shape_tests(head, ((*it[:2], it[3]) for it in fit.equations(head)))
            serial = serial_tests(head, fit.coefficients, fit.labels)
            return plot_tests(ax, serial, fit.memory, shapes)
        names = [f"mode {name}" for name in fit.names or range(len(self.matrices))]
        if head.context.opens is not None:
            steps = head.positions, steps_on(head)
            return plot_log(ax, head.x, head.y, *steps, fit.labels, names, head.units)
        index, misfits = _misfits(head, fit.coefficients)
        return plot_misfits(ax, misfits, fit.labels[index], names)

    def _report(self) -> Report:
        report = Report("Fitted modes (not yet certified)")
        count, dim, _ = self.matrices.shape
        report.add("Modes", [f"{count} of size {dim}×{dim}, from {len(self._fitted.rows):,} rows"])
        shares = [f"{share:.3g}" for share in self.shares[:12]] + ["…"] * (count > 12)
        if self._head.form.extra:
            terms = (
                ["A x"] + ["B u"] * bool(self._head.form.inputs) + ["b"] * self._head.form.offset
            )
            report.add("Form", [f"y = {' + '.join(terms)}"])
        if (names := self._fitted.names) is not None:
            report.add("Recorded as", [", ".join([*names[:12], *["…"] * (count > 12)])])
        report.add("Shares of the rows", [", ".join(shares)])
        report.add("Residual", [rounded_up(self.residual)])
        if self._fitted.noisy and self.explained:
            process, sensor = (
                listed(np.sqrt(np.diag(it))) for it in (self.noise, self.state_noise)
            )
            sensors = f" in the system, and {sensor} in the sensors" * bool(self.state_noise.any())
            report.add("Noise", [f"standard deviation about {process}{sensors}"])
        report.add("Fit" if self.explained else "Fit failed", [self.reason])
        return report

    def __repr__(self) -> str:
        count, dim, _ = self.matrices.shape
        return (
            f"ModeFit(modes={count}, dim={dim}, residual={self.residual:.3g}, "
            f"explained={self.explained})"
        )


def fit_modes(
    source: Any,
    *,
    modes: int | None = None,
    samples: int | None = None,
    noise: DeclaredNoise = 0.0,
    outliers: int = 0,
    rng: Rng = None,
) -> ModeFit:
    """Fit the matrices of the hidden modes to the rows.

    A sensor's noise shrinks a plain fit. On a log that shows such noise, older readings serve as
    instruments, which removes the shrinking.

    Parameters
    ----------
    source : source
        Arrays (x, y), chunks, files, a simulator or a log. A log's `min_dwell` is used, and
        tested. With `lags`, x stacks the last outputs and u the last inputs, the newest first.
    modes : int, optional
        An upper bound on the number of modes; by default 32. Duplicate and empty fits are dropped.
        On a noisy log, that many are returned if each gains more than chance would.
    samples : int, optional
        How many rows to use. The default is 20,000, or more where n·modes needs it, or all
        that there are if those are fewer.
    noise : float, GaussianNoise or "unknown"
        As for `certify`. Up to about 5% of ‖y‖, it need not be declared.
    outliers : int
        How many rows may be arbitrarily wrong. They do not count in the residual. Half of the
        rows must be explained all the same.
    rng : int or numpy.random.Generator, optional
        Seeds the restarts, and a simulator. Recorded data gives a repeatable fit without it.

    Returns
    -------
    ModeFit
        The best matrices found, even if the fit failed: see its `explained` and `reason`.

    Examples
    --------
    >>> import switchspan as ss
    >>> fit = ss.fit_modes(ss.examples.consensus(), modes=5, samples=2000, rng=0)
    >>> len(fit.matrices), fit.explained, fit.residual < 1e-14
    (3, True, True)
    """
    modes = modes_to_seek(mode_count(modes))
    declared, outliers = as_noise(noise, "noise"), whole_number(outliers, "outliers")
    opened = as_source(source, outputs=True)
    wanted = max(USUAL_ROWS, rows_for_modes(opened.dim, modes, 1 / modes))
    wanted = rows_for_source(FirstRows(opened), wanted) if samples is None else wanted
    head, seed = read_rows(opened, samples, wanted, rng, outliers)
    outliers, noise = outliers + declared.wild_rows(len(head.x)), declared.usual_norm(opened.dim)
    fit = fit_modes_on(head, modes, seed=seed, outliers=outliers, noise=noise)
    fit, noises = unshrunk(fit, head, outliers)
    shown = fit.matrices, fit.shares, fit.residual, fit.explained, fit.reason
    return ModeFit(*shown, *noises, fit, head, opened.sample_time())


def unshrunk(
    fit: FittedModes, head: Head, outliers: int, least_memory: int = 0
) -> tuple[FittedModes, tuple[Array, Array]]:
    """Fit a log again with instruments if its sensors are noisy. Also return the two noises.

    With a `least_memory`, instruments are used even if no such noise shows.
    """
    dim, rows = head.x.shape[1], LaggedRows(head, fit.labels, len(fit.coefficients))
    with np.errstate(all="ignore"):
        errors = rows.residuals(fit.coefficients)[fit.labels >= 0]
        noises = errors.T @ errors / max(len(errors), 1), np.zeros((dim, dim))
    if head.context.history is None or not fit.noisy or not np.isfinite(noises[0]).all():
        return fit, noises
    rows, modes = LaggedRows.of(head, fit.coefficients, fit.labels).frequent()
    if not rows.count:
        return fit, noises
    memory = max(rows.memory(fed_back := rows.fed_back()), least_memory)
    if not memory and rows.echo() < _ECHO:
        return fit, noises
    # A reading stays in the stacked outputs for as many steps as there are lags.
    memory = max(memory, lags := head.form.lags)
    coefficients = fit.coefficients.copy()
    found = rows.fitted(memory, fed_back)
    coefficients[modes] = rows.unless_weak(found, coefficients[modes])
    instruments, members = rows.instruments(memory, fed_back)
    used = (coefficients[modes] == found).all(axis=(1, 2))
    instrumented = {
        int(modes[k]): (members[k], instruments[members[k]]) for k in np.flatnonzero(used)
    }
    misfits = _misfits(head, coefficients)[1]
    fit = replace(
        fit,
        matrices=read_only(np.ascontiguousarray(coefficients[..., :dim])),
        coefficients=read_only(coefficients),
        residual=float(misfits[largest(misfits, outliers + 1)].min()),
        instrumented=instrumented,
        memory=memory * bool(instrumented),
    )
    return fit, rows.noises(coefficients[modes]) if lags == 1 else noises


def fitted_modes(fit: ModeFit) -> FittedModes:
    """Return what is behind a public fit."""
    return fit._fitted


def modes_to_seek(modes: int | None) -> int:
    """Return how many modes to look for, given a bound on their number or none."""
    return modes if modes is not None and modes <= _MOST_MODES else _USUAL_MODES


def rows_for_modes(dim: int, modes: int, min_probability: float) -> int:
    """Return how many rows a fit wants, within what is sensible to hold in memory."""
    to_separate = _ROWS_PER_ENTRY * (dim + 4) * modes
    for_the_rarest = (3 * dim + 20) / max(min_probability, 1e-18)
    affordable = max(_MOST_ENTRIES // dim, 4 * dim)
    return min(math.ceil(max(2000, to_separate, for_the_rarest)), affordable, 1_000_000)


def rows_for_source(first: FirstRows, most: int) -> int:
    """Return `most`, or as many of those rows as the modes that they record need."""
    source = first.source
    if not source.form.labelled or most <= USUAL_ROWS:
        return most
    each, read, needed = _ROWS_PER_ENTRY * (source.dim + source.form.extra + 4), 0, USUAL_ROWS
    seen: Counter[str] = Counter()
    for _, chunk in first.chunks(most):
        labels = chunk.context.modes
        assert labels is not None
        if max(len(labels.names), len(seen)) > MOST_RECORDED:
            return most
        for name, own in zip(labels.names, groups(labels.codes, len(labels.names)), strict=False):
            if len(useful := own[: max(each - seen[name], 0)]):
                needed = max(needed, read + int(useful[-1]) + 1)
            seen[name] += len(own)
        read += len(chunk.x)
    return needed


def too_many_labels(head: Head) -> str | None:
    """Say that the rows record more modes than can be certified, if they do."""
    recorded = head.context.modes
    count = 0 if recorded is None else np.count_nonzero(np.bincount(recorded.codes))
    if count <= MOST_RECORDED:
        return None
    return (
        f"The first {len(head.x):,} rows name {count:,} modes, which is over {MOST_RECORDED:,}. "
        "Is mode= right?"
    )


def fit_modes_on(
    head: Head, modes: int, *, seed: int, outliers: int = 0, noise: float = 0.0, effort: float = 1.0
) -> FittedModes:
    """Do the work of `fit_modes` on rows already read. `effort` scales the search's budget.

    If the rows record their modes, `modes` is not used.
    """
    if len(head.x) * _FEW <= head.x.shape[1] and (
        few := too_few_rows(len(head.x), head.x.shape[1], head.form.extra)
    ):
        return not_fitted(head, few)
    if (crowded := too_many_labels(head)) and (recorded := head.context.modes) is not None:
        counts = np.bincount(recorded.codes)
        if np.median(counts[counts > 0]) <= 2 * (head.x.shape[1] + head.form.extra):
            return not_fitted(head, f"{crowded} Most have too few rows to be fitted.")
    if head.context.modes is None and (apart := head.run_by_run())[0] is not head:
        # Hidden modes show in the order of the steps.
        fit = fit_modes_on(
            apart[0], modes, seed=seed, outliers=outliers, noise=noise, effort=effort
        )
        labels = read_only(fit.labels[np.argsort(apart[1])])
        return replace(fit, labels=labels, strays=np.flatnonzero(labels < 0))
    # Most of the rows must be explained, however many the caller allows to be wrong.
    outliers = min(outliers - head.broken, (len(head.x) - 1) // 2)
    units = Units.of(head)
    fit = _fit_in(head, units, modes, seed, outliers, noise, effort)
    if fit.explained or fit.needs_offset or units.alike:
        return fit
    # Noise of one size in all coordinates drowns the small ones, which must then stay small.
    plain = _fit_in(head, Units.plain(len(units.x)), modes, seed, outliers, noise, effort)
    return plain if plain.explained or 2 * len(plain.strays) < len(fit.strays) else fit


def not_fitted(head: Head, reason: str) -> FittedModes:
    """Return the record of a fit that was not tried: the identity, which explains no row."""
    count, dim = head.x.shape
    coefficients = read_only(np.eye(dim, dim + head.form.extra)[None])
    return FittedModes(
        matrices=coefficients[..., :dim],
        shares=np.ones(1),
        residual=math.inf,
        explained=False,
        reason=reason,
        rows=head.ids(),
        strays=np.arange(count),
        errors=np.full(1, math.inf),
        units=Units.plain(dim),
        needs_offset=False,
        noisy=False,
        coefficients=coefficients,
        labels=np.full(count, -1),
        names=None,
    )


def _fit_in(
    head: Head, units: Units, modes: int, seed: int, outliers: int, noise: float, effort: float
) -> FittedModes:
    """Fit the modes in `units`, and state the result in those of the source."""
    design, rng = DesignRows.of(head, units, noise), np.random.default_rng(seed)
    rows, form, recorded = design.rows, head.form, head.context.modes
    if recorded is not None:
        fit = fit_labelled(rows, recorded.codes[rows.index], len(recorded.names))
    elif is_plain(head):
        fit = assign(rows, modes, outliers, rng, effort)
    else:
        fit = assign_log(design, modes, outliers, rng, effort)

    counts = np.bincount(fit.labels, minlength=len(fit.matrices))
    ranking = np.argsort(-counts, kind="stable")
    order = ranking[: np.count_nonzero(counts)]
    names = None if recorded is None else tuple(recorded.names[mode] for mode in order)
    coefficients = read_only(design.restored(fit.matrices[order]))
    labels = _labels(head, design, fit, np.argsort(ranking), noise)
    strays = np.flatnonzero(labels < 0)
    # A row with z = 0 and y ≠ 0 fits no matrix.
    residuals = np.zeros(len(labels))
    if len(rows) < len(labels):
        residuals[head.y.any(axis=1)] = math.inf
    if units.alike and not form.extra:
        residuals[rows.index] = fit.errors * rows.gain
    else:
        index, misfits = _misfits(head, coefficients)
        residuals[index] = misfits

    hidden, unexplained = recorded is None, len(strays) > outliers
    offset = not form.offset and (
        offset_in_noise(rows, fit)
        or (hidden and unexplained and offset_in_strays(rows, fit, modes, outliers, rng, effort))
    )
    errors, lack = _errors(head, design, fit, order, names)
    problem = (
        OFFSET if offset else failure(rows, fit, len(strays), modes if hidden else None, outliers)
    )
    if problem is None and not np.isfinite(errors[np.unique(fit.labels[fit.inside])]).all():
        problem = lack or UNSPANNED
    but = f" but {len(strays):,}" if len(strays) else ""
    typical = f"{np.median(residuals[rows.index]):.2g} of ‖{'z' if form.extra else 'x'}‖"
    within = f"what looks like noise, typically {typical}" if fit.level else "rounding"
    merging = MERGING * bool(hidden and fit.level and len(order) < modes)
    said = f"The matrices explain every row{but} to within {within}.", fit.support or merging, lack
    return FittedModes(
        matrices=read_only(np.ascontiguousarray(coefficients[..., : head.x.shape[1]])),
        shares=read_only(counts[order] / len(rows)),
        residual=float(residuals[largest(residuals, outliers + 1)].min()),
        explained=problem is None,
        reason=problem or " ".join(filter(None, said)),
        rows=head.ids(),
        strays=strays,
        errors=errors[order] * rows.gain * units.magnification,
        units=units,
        needs_offset=offset,
        noisy=bool(fit.level),
        coefficients=coefficients,
        labels=read_only(labels),
        names=names,
    )


def _misfits(head: Head, coefficients: Array) -> tuple[Index, Array]:
    """Return the rows with z ≠ 0, and min ‖y − M z‖/‖z‖ for each, in the units of the source."""
    rows = unit_rows(replace(head, x=regressors(head.x, head.context, head.form)))
    return rows.index, nearest(coefficients / rows.gain, rows.x, rows.y)[1] * rows.gain


def _labels(head: Head, design: DesignRows, fit: Assignment, places: Index, noise: float) -> Index:
    """Return the place of each row's matrix, or −1. Rows with z = 0 have no say in the fit."""
    index, labels = design.rows.index, np.zeros(len(head.x), np.intp)
    if (recorded := head.context.modes) is not None:
        labels = np.where(np.isin(recorded.codes, fit.labels), places[recorded.codes], -1)
    if len(index) < len(labels):
        if fit.level and fit.inside.any() and not is_plain(head):
            # Runs that start at rest are moved by the noise alone.
            z = regressors(head.x, head.context, head.form)[index[fit.inside]]
            misfits = nearest(design.restored(fit.matrices), z, head.y[index[fit.inside]])[1]
            noise = max(noise, 2 * float(np.quantile(misfits, 0.99)))
        labels[np.abs(head.y).max(axis=1) > noise] = -1
    labels[index] = np.where(fit.inside, places[fit.labels], -1)
    return labels


def _errors(
    head: Head, design: DesignRows, fit: Assignment, order: Index, names: tuple[str, ...] | None
) -> tuple[Array, str]:
    """Return the error of each A's entries, and a sentence on what the rows leave unknown."""
    if is_plain(head):
        return entry_errors(design.rows, fit), ""
    judged = excitations(design, fit)
    errors = np.array([each.error for each in judged])
    # An unknown A matters more than an unknown B.
    for place in np.argsort(np.isfinite(errors[order]), kind="stable"):
        mode, name = judged[order[place]], repr(names[place]) if names else str(place)
        if mode.lacking is not None:
            return errors, lack_of_excitation(mode.lacking, head.form, name, drowned=mode.drowned)
        if math.isinf(mode.error) and np.any(fit.inside & (fit.labels == order[place])):
            return errors, f"Mode {name} has too few rows: it needs more than {design.rows.dim}."
    return errors, ""

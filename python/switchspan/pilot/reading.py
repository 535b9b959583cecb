"""The ways to read a pilot. A question picks one, by what it and its method need."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from ..discovery.modes.fit import ModeFit, not_fitted, rows_for_source
from ..discovery.rows import USUAL_ROWS
from ..discovery.subspaces.discover import default_rows
from ..engine.run import Run
from ..model.premises import Premises
from ..runtime.progress import searching
from ..sources.base import Origin, Stream
from ..sources.head import Head, first_half
from .fitting import fit_under, rows_to_fit
from .loudness import first_loudness, known_loudness, loudness_of_fit
from .model import has_dwelling_modes
from .rows import Heard, Loudness, Pilot, given_matrices

# A pilot is not widened once its states have this many entries.
_WIDEST = 2**18
# One that fits nothing holds no more entries than this.
_MOST_ENTRIES = 2**22
# Where the modes have been counted, a fit takes so many rows for each entry of a row of each.
_ROWS_PER_ENTRY, _FEWEST_ROWS = 10, 2000


def usual_pilot(run: Run) -> Pilot:
    """Return fitted rows that are enough to find a subspace on, with the noise that they show."""
    loudness = known_loudness(run) if run.premises.noisy else first_loudness(run)
    pilot = read_pilot(run, loudness, default_rows(run.source.dim, run.premises.modes))
    while _lacks_a_mode(pilot):
        pilot = read_pilot(run, loudness, 4 * pilot.wanted)
    return with_loudness_of_fit(pilot)


def read_pilot(
    run: Run, loudness: Loudness, rows: int = 0, *, unfit: str = "", seek: int | None = None
) -> Pilot:
    """Read at least `rows` rows, and fit the modes to them.

    `unfit` is why no fit is to be tried, and `seek` how many modes a fit should look for.
    """
    premises = loudness.premises(run.premises)
    wanted = _rows_wanted(run, premises, rows, fitting=not unfit, seek=seek)
    if run.resumed is not None and not run.resumed.ledger.job.first_steps:
        # The stored job is taken up. A simulator's first rows must still not contradict it.
        drawn = run.resumed.drawn != 0 and run.source.simulator is not None
        if not drawn:
            return Pilot(run, loudness, wanted)
        wanted, unfit = run.resumed.drawn or wanted, "It was resumed."
    head = _head(run, premises, wanted)
    if unfit:
        return Pilot(run, loudness, wanted, head, not_fitted(head, unfit))
    with searching(run.progress, "Fitting the modes"):
        sought = premises if seek is None else replace(premises, modes=seek)
        return Pilot(run, loudness, wanted, head, fit_under(sought, head, run.seed))


def pilot_beside(run: Run, given: ModeFit | ArrayLike) -> Pilot:
    """Return the pilot of a call whose modes are `given`. Its rows only test the premises."""
    loudness = first_loudness(run, given_matrices(given, run.source.dim))
    premises = loudness.premises(run.premises)
    tested = premises.unbounded_noise or premises.sampling.kind == "gaussian"
    if run.source.origin is Origin.LOGGED:
        return replace(read_pilot(run, loudness), given=given)
    if run.source.simulator is not None or not tested:
        return Pilot(run, loudness, given=given)
    wanted = _rows_wanted(run, premises, 0, fitting=True, seek=None)
    return Pilot(run, loudness, wanted, _head(run, premises, wanted), given=given)


def with_loudness_of_fit(pilot: Pilot, *, may_object: bool = True) -> Pilot:
    """Return the pilot with the noise that its fit leaves, which a first look can miss.

    Unless it `may_object`, the fit can only spare that look, by bearing out the declared noise.
    """
    run, heard = pilot.run, pilot.loudness.heard
    settled = run.resumed is not None or heard in (Heard.TOO_LOUD, Heard.UNDECLARED)
    if settled or run.source.origin is Origin.QUERYABLE:
        return pilot
    found, looked = loudness_of_fit(pilot), Loudness()
    if run.premises.noisy and (found or not (pilot.is_full and pilot.fit.explained)):
        # That look ignores the declared noise, under which a fit may merge modes.
        looked = first_loudness(run)
    return replace(pilot, loudness=looked or (found if may_object else None) or pilot.loudness)


def _lacks_a_mode(pilot: Pilot) -> bool:
    """Tell whether more rows of a log may show a mode that is missing."""
    run, modes, source = pilot.run, pilot.run.premises.modes, pilot.run.source
    if source.origin is not Origin.LOGGED or source.form.labelled or run.resumed or modes is None:
        return False
    return (
        len(pilot.fit.matrices) < modes
        and 2 * len(pilot.fit.strays) < len(pilot.head.x)
        and pilot.is_full
        and pilot.wanted * source.dim < _WIDEST
    )


def _rows_wanted(
    run: Run, premises: Premises, rows: int, *, fitting: bool, seek: int | None
) -> int:
    dim = run.source.dim
    if fitting:
        needed = rows_to_fit(premises) if seek is None else _ROWS_PER_ENTRY * (dim + 4) * seek
        return rows_for_source(run.first, max(rows, needed, _FEWEST_ROWS))
    if run.source.origin is Origin.QUERYABLE and not premises.noisy:
        return min(_FEWEST_ROWS, _MOST_ENTRIES // 4 // dim)
    return rows or min(USUAL_ROWS, _MOST_ENTRIES // dim)


def _head(run: Run, premises: Premises, wanted: int) -> Head:
    if run.inspection.identified is not None:
        return run.inspection.identified
    read, keeps_all = partial(run.first.head, outliers=premises.outliers), _keeps_all(run, premises)
    if run.source.origin is Origin.QUERYABLE:
        head: Head | None = read(run.budget.for_pilot(wanted))
    else:
        head = None if keeps_all else _plain_start(run, wanted, read)
    halved = head is None and not keeps_all
    head = head or read(2 * wanted)
    head = replace(head, precision=head.precision.within(run.inspection.precision))
    run.rows_read.append(head.chunk())
    return first_half(head) if halved else head


def _plain_start(run: Run, wanted: int, read: Callable[[int], Head]) -> Head | None:
    """Return the wanted rows, if all are sound and as many follow that will count."""
    if run.source.origin is not Origin.INDEPENDENT or run.samples:
        return None
    first = next(run.source.shards_for(Stream.DISCOVERY, run.seed, None), None)
    if first is None or (first.rows or 0) < 2 * wanted:
        return None
    with contextlib.suppress(ValueError):  # The longer read reports it, or gets past zeros.
        if len((head := read(wanted)).x) == wanted:
            return head
    return None


def _keeps_all(run: Run, premises: Premises) -> bool:
    """Tell whether no method that could serve would need fresh rows."""
    source = run.source
    lawless = source.origin is Origin.LOGGED and premises.sampling.kind == "unknown"
    lawless &= premises.max_gain is None
    if has_dwelling_modes(source, premises):
        return False
    return source.form.labelled or (not premises.noisy and (lawless or bool(source.form.extra)))

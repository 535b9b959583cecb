"""The pilot of a question on a network, which often has far too many modes to fit."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...discovery.modes.fit import rows_for_modes
from ...discovery.subspaces.network import Settling, settling
from ...engine.run import Run
from ...maths.partitions import Pattern
from ...maths.subspace import lengths
from ...methods import Kind
from ...pilot.fitting import fit_under
from ...pilot.loudness import UNCONFIRMED, known_loudness, undeclared
from ...pilot.model import Model
from ...pilot.reading import read_pilot, usual_pilot
from ...pilot.rows import Pilot
from ...pipeline.settle import settle
from ...runtime.arguments import Array
from ...sources.base import Origin, Stream
from ...sources.simulators.drawn import sphere

# A fit takes a few seconds at these sizes, as nodes times modes: if their number was declared, if
# a simulator showed it, and if the answer does not need the fit.
_DECLARED, _COUNTED, _NEEDLESS = 2000, 1000, 200
# A simulator is asked about one state this often, to count its modes.
_REPEATS = 400
# Without a count, a brief search is made for so many modes, among up to so many nodes.
_BRIEF_MODES, _BRIEF_NODES, _BRIEF_EFFORT = 6, 128, 0.1
# Among so few nodes, a log's modes are fitted anyway, to tell the user their number.
_LOG_NODES = 12
# A brief search that explains this share of the rows is worth finishing.
_PROMISING = 0.05
# Noise that moves so many rows out of range moves some the other way too.
_TELLING_ROWS = 30
# The pilot of a log grows until its runs settle, or its states have this many entries.
_MOST_ENTRIES = 2**22
_SWAPPED = (
    "Every x is an average of its y, but not the other way round. Were x and y swapped? y must be "
    "the state one step after x."
)
_NOT_FITTED = "The modes were not fitted: {}."


def network_pilot(run: Run, kind: Kind | None, *, groups_given: bool) -> Pilot:
    """Return a pilot that fits the modes only if that is needed, or is quick and may work."""
    if run.inspection.identified is None:
        run = replace(run, budget=run.budget.with_edges())
    if run.resumed is not None:
        return read_pilot(run, known_loudness(run), unfit="It was resumed.")
    if run.inspection.identified is not None or (kind is not None and kind.traits.needs_fit):
        pilot = usual_pilot(run)
    else:
        pilot = _fitted_if_worthwhile(run, needless=groups_given and kind is not None)
    if run.source.origin is Origin.LOGGED:
        return _of_log(pilot, run, widen=not groups_given)
    if _looks_swapped(pilot):
        return replace(pilot, objections=(_SWAPPED,))
    return pilot if pilot.fit.explained else _with_loudness_of_ranges(pilot)


def at_rest(model: Model) -> Settling | None:
    """Return where the first runs of a log settle, if they do."""
    pilot, premises, source = model.pilot, model.premises, model.run.source
    if source.origin is not Origin.LOGGED or source.form.extra:
        return None
    noise = sum(each.usual_norm(source.dim) for each in (premises.noise, premises.state_noise))
    return settling(
        pilot.head, noise, premises.min_mode_probability, signed=premises.network == "signed"
    )


def _fitted_if_worthwhile(run: Run, *, needless: bool) -> Pilot:
    dim, modes, form = run.source.dim, run.premises.modes, run.source.form

    def unfitted(why: str) -> Pilot:
        return read_pilot(run, known_loudness(run), unfit=_NOT_FITTED.format(why))

    if needless and dim * (modes or math.inf) > _NEEDLESS:
        return unfitted("the method needs no fit")
    if form.extra or form.labelled or dim * (modes or math.inf) <= _NEEDLESS:
        return usual_pilot(run)
    if (counted := _counted_modes(run)) is not None:
        if counted > _REPEATS / 8 or dim * counted > max(_COUNTED, _DECLARED * bool(modes)):
            return unfitted(f"one state got {counted} different answers, among {dim:,} nodes")
        return read_pilot(run, known_loudness(run), seek=modes or 2 * counted)
    if modes is not None:
        many = f"{modes:,} modes of {dim:,} nodes are too many"
        return usual_pilot(run) if dim * modes <= _DECLARED else unfitted(many)
    if run.source.origin is Origin.LOGGED:
        if dim <= _LOG_NODES:
            return usual_pilot(run)
        return unfitted("in a log, that proves nothing unless modes= gives their number")
    if run.budget.spare is not None:
        return unfitted("on a budget, that is tried only if modes= says that they are few")
    if dim > _BRIEF_NODES:
        return unfitted("among so many nodes, that is tried only if modes= says that they are few")
    brief = read_pilot(
        run, known_loudness(run), rows_for_modes(dim, _BRIEF_MODES, 1.0), unfit=_NOT_FITTED
    )
    fit = fit_under(run.premises, brief.head, run.seed, _BRIEF_EFFORT)
    if np.mean(fit.labels >= 0) > _PROMISING or fit.needs_offset:
        return usual_pilot(run)
    return unfitted("a brief search found none. If they are few, modes= makes it thorough")


def _counted_modes(run: Run) -> int | None:
    """Return how many different answers an exact simulator gives to one state."""
    box, key = run.source.simulator, (run.seed ^ 1, int(Stream.INSPECTION))
    if box is None or run.premises.noisy or run.inspection.noise or run.budget.spare is not None:
        return None
    states = sphere(box.dim, key, 0, 1).repeat(_REPEATS + (box.dim == _REPEATS), axis=0)
    answers = box.respond(states, key, 0, 1 if box.may_share_modes else None)
    precision = box.precision(answers.dtype).within(run.inspection.precision)
    heights = np.sort(answers @ sphere(box.dim, key, 1, 2)[0])
    return 1 + int(np.count_nonzero(np.diff(heights) > 100 * (precision.relative + 1e-15)))


def _of_log(pilot: Pilot, run: Run, *, widen: bool) -> Pilot:
    """Do not take many modes for noise, and read on until the runs settle."""
    if pilot.fit.noisy and not run.premises.noisy and not run.source.form.labelled:
        exact = read_pilot(
            run, known_loudness(run), unfit=_NOT_FITTED.format("they are many, and differ little")
        )
        pilot = exact if stays_in_range(settle(exact)) and at_rest(settle(exact)) else pilot
    while widen and not pilot.fit.explained and not run.source.form.labelled:
        rest, rows = at_rest(settle(pilot)), pilot.head.length
        if (rest and rest.sure) or not pilot.is_full or 4 * rows * run.source.dim > _MOST_ENTRIES:
            break
        pilot = read_pilot(run, pilot.loudness, 4 * pilot.wanted, unfit=pilot.fit.reason)
    return pilot


def _with_loudness_of_ranges(pilot: Pilot) -> Pilot:
    """Take a y that no average gives for noise, if none was declared and the mean is an average."""
    run, premises = pilot.run, settle(pilot).premises
    if premises.noisy or run.source.form.extra or run.source.simulator is not None:
        return pilot
    if stays_in_range(settle(pilot)):
        return replace(pilot, loudness=UNCONFIRMED)
    if pilot.mean.averages(signed=premises.network == "signed"):
        return replace(pilot, loudness=undeclared(None))
    return pilot


def _looks_swapped(pilot: Pilot) -> bool:
    """Tell whether the rows average backwards, which the mean would take for noise on no edges."""
    head, signed = pilot.head, pilot.run.premises.network == "signed"
    if head.form.extra or pilot.run.source.simulator is not None:
        return False
    errors = 4 * (head.precision.absolute + (head.precision.relative + 1e-14) * lengths(head.y))
    forward, backward = (
        _strays(a, b, errors, signed=signed) for a, b in ((head.x, head.y), (head.y, head.x))
    )
    return backward == 0 and forward > _TELLING_ROWS


def _strays(x: Array, y: Array, errors: Array, *, signed: bool) -> int:
    if signed:
        return int(np.count_nonzero(np.abs(y).max(axis=1) > np.abs(x).max(axis=1) + errors))
    return int(Pattern.of(np.zeros(x.shape[1], int)).leaves_range(x, y, errors).sum())


def stays_in_range(model: Model) -> bool:
    """Tell whether every y lies between the least and the largest of its x, as averages do."""
    head, signed = model.pilot.head, model.premises.network == "signed"
    return _strays(head.x, head.y, model.row_errors, signed=signed) <= model.premises.outliers

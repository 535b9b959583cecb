"""Choosing a method, by what each promises on the pilot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..engine.run import Run
from ..maths.subspace import Frame
from ..methods import METHODS, Kind
from ..methods.base import Method
from ..pilot import Pilot
from ..results.certificate import Bounds
from ..results.report import rounded_up
from ..sources.base import Origin
from ..sources.context import Form

# A black box is asked more than this only if that should prove more.
_MANY_QUERIES = 100_000


def check_served(run: Run, kind: Kind | None) -> None:
    """Refuse at once if the method that was asked for, or else every method, cannot work."""
    refusals = {each.name: each.refusal(run.source, run.premises) for each in METHODS.values()}
    if kind is not None and refusals[kind.name]:
        raise ValueError(f'method="{kind.name}" cannot be used. {refusals[kind.name]}')
    reasons = [
        refusals[name] for name, each in METHODS.items() if each.suits(run.source, run.premises)
    ]
    if kind is None and all(reasons):
        raise ValueError(reasons[-1])


def chosen(
    pilot: Pilot, frame: Frame, worth: Callable[[Method[Any], Bounds], float]
) -> tuple[Method[Any], str]:
    """Prepare the method that should prove the most, and of those the tightest. Say why."""
    run, ruled_out, futile = pilot.run, {}, []
    expected: dict[Method[Any], Bounds] = {}
    for kind in METHODS.values():
        if not kind.suits(run.source, run.premises):
            continue
        if refusal := kind.refusal(run.source, run.premises):
            if kind.needs_network and run.source.origin is Origin.INDEPENDENT:
                ruled_out[kind.name] = f"{refusal}."  # It may be the only one that could serve.
            continue
        if run.inspection.identified is not None and not kind.needs_fit:
            continue  # Nothing could be tighter, and a forecast would cost queries.
        if kind.needs_fit and not pilot.fit.explained and expected and not run.source.form.labelled:
            ruled_out[kind.name] = pilot.fit.reason
        elif (method := kind.prepared(frame, pilot)).futile:
            ruled_out[kind.name] = method.futile
            futile.append(method)
        else:
            expected[method] = method.forecast(pilot)(_rows_to_certify(pilot, method))

    def cost(method: Method[Any]) -> tuple[float, int, bool, bool, float]:
        bounds = expected[method]
        deciding = bounds.coupling if frame.rank else bounds.contraction
        box, count = run.source.simulator, worth(method, bounds)
        settled = count >= 1 and box is not None and box.opaque
        dear = settled and _rows_to_certify(pilot, method) > _MANY_QUERIES
        return -count, -_prospect(pilot, method), not bounds.contraction < 1, dear, deciding

    if not any(bounds.finite for bounds in expected.values()):
        # The one that came nearest will say what is lacking.
        lawless = [method for method in (*futile, *expected) if not method.needs_law]
        # With modes that fit, what they lack tells more than runs that do not settle.
        lawless.sort(key=lambda method: method.needs_fit == pilot.fit.explained)
        if lawless and (run.source.origin is Origin.LOGGED or run.source.form != Form()):
            return lawless[-1], "No method promised a bound on the first rows."
    ranked = sorted(expected, key=cost)
    figures = "; ".join(
        f'"{each.name}" {rounded_up(expected[each].coupling, 2)} and '
        f"{rounded_up(expected[each].contraction, 3)}"
        for each in ranked
    )
    choice = (
        f'Chose "{ranked[0].name}": {ranked[0].merit}, and on the discovery rows it promised the '
        f"most. The coupling and contraction expected were: {figures}."
    )
    for reason, name in {reason: name for name, reason in reversed(ruled_out.items())}.items():
        choice += f' "{name}" was ruled out: {reason}'
    return ranked[0], choice


def _prospect(pilot: Pilot, method: Method[Any]) -> int:
    """Rank methods that promise equally many verdicts, by whether more rows would bring more."""
    if not method.needs_network:
        return 0
    if not pilot.fit.explained:
        # Nothing else could prove an edge, and a stream may be far longer than was guessed.
        return int(pilot.run.source.origin is Origin.INDEPENDENT)
    # Where exact modes lack only rows, a loose bound on their mean would hide that.
    return -int(not pilot.fit.noisy)


def _rows_to_certify(pilot: Pilot, method: Method[Any]) -> int:
    """Return how many rows the certificate will have, or a guess on the low side."""
    run = pilot.run
    if asked := pilot.samples_for(method.samples_from(run.source, run.premises)):
        return asked
    first, used = next(method.shards(run.source, run.seed, None)), pilot.head.length
    if method.needs_law and pilot.head.context.opens is not None:
        used = int(pilot.head.context.opens.sum())
    return max((first.rows or 0) - used, used, 1)

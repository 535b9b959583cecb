"""Time responses of python-control, as runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.arguments import Array
from ..errors import listed
from ..files.options import OpenOptions
from ..labels import column_order, positions
from .arrays import array_sheet
from .held import HeldSheet

# So many steps for each regressor show whether a fit is exact, and so many spare ones are needed.
_STEPS_PER_REGRESSOR = 16
_SPARE_STEPS = 3
# A relative misfit below this is rounding.
_ROUNDING = 1e-11
# The changes of the inputs must explain all but this share of a misfit.
_UNEXPLAINED = 0.1


def response_sheet(
    responses: Sequence[Any], given: dict[str, Any], digits: int | None
) -> HeldSheet:
    """Return the sheet of time responses, in which each trace is a run."""
    runs: list[Any] = []
    inputs: list[Any] = []
    times: list[Any] = []
    for response in responses:
        if response.x is None or not len(response.x):
            raise ValueError("the time response has no states; simulate a state-space model")
    state_names = responses[0].state_labels or ()
    input_names = _input_names(responses)
    for number, response in enumerate(responses):
        x = response.x[_state_order(state_names, response.state_labels or (), number)]
        u = _inputs(response, input_names)
        # They are stored as (signals, time), or (signals, traces, time).
        x, u = (np.moveaxis(it if it.ndim == 3 else it[:, None], 0, -1) for it in (x, u))
        runs.extend(x)
        inputs.extend(u)
        times.extend([response.t] * len(x))
    driven = given["inputs"] is None and any(it.any() for it in inputs)
    own: dict[str, Any] = {"time": times, "inputs": _with_ramps(runs, inputs) if driven else None}
    if len(runs) == 1:
        own = {role: it and it[0] for role, it in own.items()}
    given = {role: own.get(role) if it is None else it for role, it in given.items()}
    options = OpenOptions(layout="rows", digits=digits)
    sheet = array_sheet(runs if len(runs) > 1 else runs[0], None, given, options)
    sheet.names = tuple(state_names) or None
    return sheet


def _state_order(wanted: Sequence[str], given: Sequence[str], number: int) -> Any:
    if len(wanted) == len(given) and set(wanted) & set(given) and not positions(wanted, given):
        raise ValueError(
            f"response {number} has the states {listed(given)}, but the first has {listed(wanted)}"
        )
    return column_order(tuple(wanted), tuple(given)) or slice(None)


def _input_names(responses: Sequence[Any]) -> list[str]:
    """Return the names of all inputs, or none if they only say that each model names its own."""
    lists = [each.input_labels or [] for each in responses if each.u is not None]
    names = list(dict.fromkeys(name for each in lists for name in each))
    # The response to a step or an impulse has only the inputs that were chosen.
    chosen = any(getattr(each, "trace_types", None) for each in responses)
    shared = len(names) < sum(map(len, {tuple(each) for each in lists}))
    return names if chosen or shared or len({*map(tuple, lists)}) == 1 else []


def _inputs(response: Any, names: list[str]) -> Any:
    """Return the inputs in the order of `names`, with zeros for those that were not applied."""
    inputs = np.zeros((len(names), *response.x.shape[1:]))
    if response.u is None:
        return inputs
    if not names or len(response.input_labels or ()) != len(response.u):
        return response.u
    inputs[[names.index(name) for name in response.input_labels]] = response.u
    return inputs


def _with_ramps(runs: list[Array], inputs: list[Array]) -> list[Array]:
    """Add the change of each input over the step, if it is what moved the states.

    In continuous time python-control joins the samples of u by straight lines, so that
    y = A x + B u + C (u⁺ − u). A response does not say what its model was, but its numbers do.
    """
    if len({(x.shape[1], u.shape[1]) for x, u in zip(runs, inputs, strict=True)}) > 1:
        return inputs
    ramps = [np.diff(u, axis=0, append=u[-1:]) for u in inputs]
    varying = np.any([each.any(axis=0) for each in ramps], axis=0)
    if not varying.any():
        return inputs
    longer = [np.hstack([u, ramp[:, varying]]) for u, ramp in zip(inputs, ramps, strict=True)]
    most = _STEPS_PER_REGRESSOR * (runs[0].shape[1] + longer[0].shape[1])
    steps = []
    for x, u in zip(runs, longer, strict=True):
        # The steps in which an input changes tell most, and the others tell what A and B are.
        changes = u[:-1, inputs[0].shape[1] :].any(axis=1)
        at = np.concatenate([np.flatnonzero(each)[:most] for each in (changes, ~changes)])
        steps.append(np.hstack([x[at + 1], x[at], u[at]]))
    # Runs may be of different models, or each too short to tell.
    dim, held = runs[0].shape[1], runs[0].shape[1] + inputs[0].shape[1]
    trials = (*steps, np.vstack(steps))
    return longer if any(_needs_ramps(it[:, :dim], it[:, dim:], held) for it in trials) else inputs


def _needs_ramps(y: Array, z: Array, held: int) -> bool:
    """Whether y is linear in the rows of z, but not in their first `held` entries."""
    if len(z) < z.shape[1] + _SPARE_STEPS or not (np.isfinite(z).all() and np.isfinite(y).all()):
        return False
    y, z = (each / np.maximum(np.abs(each).max(axis=0), np.finfo(float).tiny) for each in (y, z))
    without, with_ramps = (
        np.abs(y - each @ np.linalg.lstsq(each, y, rcond=None)[0]).max()
        for each in (z[:, :held], z)
    )
    return bool(without > _ROUNDING and with_ramps < _UNEXPLAINED * without)

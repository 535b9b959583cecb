"""Stage 2: from the pilot, and what was declared, to the model."""

from __future__ import annotations

from ..pilot.model import Model, can_measure_noise
from ..pilot.rows import Heard, Pilot


def settle(pilot: Pilot) -> Model:
    """Assume the noise that plainly shows if none was declared, and object if less was."""
    run, (heard, text) = pilot.run, pilot.loudness
    said, too_loud = (text,) * bool(text), heard is Heard.TOO_LOUD
    if heard is Heard.UNDECLARED and can_measure_noise(run):
        said = ()  # It will be measured, and the premise that serves will be printed.
    return Model(
        pilot,
        pilot.loudness.premises(run.premises),
        notes=() if too_loud else said,
        objections=pilot.objections or said * too_loud,
        unconfirmed=heard is Heard.UNCONFIRMED,
    )

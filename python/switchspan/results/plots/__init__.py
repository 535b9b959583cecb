"""Pictures, drawn with matplotlib (the extra ``plot``). Results draw their own with ``.plot()``."""

from .curves import cone_curves, risk_curves

__all__ = ["cone_curves", "risk_curves"]

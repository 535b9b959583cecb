"""Bringing the fields of older documents up to the present format, one version at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]

_STATE_NOISE = (
    "An earlier release saved this, and its bounds left out how a mode magnifies state_noise or "
    "rounding. They may be too small: certify again."
)
_INCOMPLETE = (
    "An earlier release summarised these rows, and did not keep all that a bound needs when x is "
    "noisy or rounded. Summarise them again."
)
_NEW_IN_A_JOB: Document = {
    "rows_read": None,
    "skipped": 0,
    "first_steps": False,
    "hint": "",
    "scales": None,
    "any_mean": False,
    "fitted_on": [],
    "mode_names": None,
    "noise_known": False,
}


def migrated(kind: str, fields: Document, version: int) -> Document:
    """Return the fields of a document of this `kind` and `version` in the present format."""
    for step in _STEPS[version - 1 :]:
        fields = step[kind](fields)
    return fields


def _certificate_1(fields: Document) -> Document:
    fields = {**fields, "occupied": None, "mean_interval": None, "mode_names": None, "leak": None}
    rounded = any("decimal" in sentence for sentence in fields["assumptions"])
    if (fields["premises"]["state_noise"] or rounded) and fields["method"] != "probe":
        return {**fields, "notes": [*fields["notes"], _STATE_NOISE]}
    return fields


def _candidate_1(fields: Document) -> Document:
    alternatives = [_candidate_1(each) for each in fields["alternatives"]]
    return {**fields, "rows_read": None, "alternatives": alternatives}


def _summary_1(fields: Document) -> Document:
    job, evidence = fields["job"], fields["evidence"]
    maxima = dict(evidence["maxima"])
    # Rows that equalled a discovery row were left out, fresh ones too. An identity is 32/3 letters.
    complete = evidence["seen"] <= len(job["seen"]) * 3 // 32
    if job["method"] != "probe" and maxima and (bound := _displacement_1(job, evidence)):
        complete &= math.isfinite(bound)
        values = [bound if math.isfinite(bound) else "inf"] * (job["premises"]["outliers"] + 1)
        for name in ("ratio displacement", "distance displacement"):
            maxima[name] = {"samples": 0, "values": values, "where": ""}
        if job["method"] == "cover" and complete:
            # The distance now counts ‖M‖·E twice. The Frobenius norm bounds ‖M‖.
            norm = max(math.hypot(*(entry for row in fit for entry in row)) for fit in job["fits"])
            more = [v if v == "inf" else v + norm * bound for v in maxima["distance"]["values"]]
            maxima["distance"] = {**maxima["distance"], "values": more}
    findings = [] if complete else [{"log_chance": 0, "seen": _INCOMPLETE, "dependent": False}]
    # A simulator's states were always drawn on the sphere.
    premises = {**job["premises"], **({} if job["simulator"] is None else {"sampling": "sphere"})}
    coarse = any(label != "float64" for label in evidence["precisions"])
    return {
        **fields,
        "job": {**job, **_NEW_IN_A_JOB, "premises": premises},
        "evidence": {
            **evidence,
            "maxima": maxima,
            "findings": findings,
            "batch": 1,
            "grain": 0,
            "left_out": {},
            "lost_modes": [],
            "coarse": coarse,
        },
    }


def _displacement_1(job: Document, evidence: Document) -> float:
    """Bound the displacements from what was kept: 0 if they are negligible, infinite if unknown."""
    labels, rounding, audit = evidence["precisions"], evidence["rounding"], evidence["audit"]
    if job["premises"]["state_noise"] or any("decimal" in label for label in labels):
        return math.inf
    if labels == ["float64"]:
        return 0.0
    # A lower bound on ‖Λ x2‖/‖x‖, or for "cover" on ‖x‖/‖x‖.
    least = 1.0
    if job["basis"][0] and job["method"] != "cover":
        least = audit["nearest"][0] if audit and audit["nearest"] else 0.0
    least -= 2 * max(job["weight"]) * (rounding + job["frame_defect"])
    return 1.01 * rounding / least if least > 0 else math.inf


def _checkpoint_1(fields: Document) -> Document:
    summary = _summary_1(fields["summary"])
    preparation = fields["preparation"]
    answers = fields["witness"]
    if preparation is not None:
        preparation = {**preparation, "candidate": _candidate_1(preparation["candidate"])}
    if summary["evidence"]["findings"]:
        summary["pieces"] = []  # So their rows are read again.
    # These were the different answers to 256 queries. Many mean that they do not recur.
    recurring = answers if answers is not None and len(answers) <= 64 else None
    changes = {"summary": summary, "preparation": preparation, "witness": recurring}
    return {**fields, **changes, "replay": None, "reading": None}


def _unchanged(fields: Document) -> Document:
    return fields


def _summary_2(fields: Document) -> Document:
    job, pieces = fields["job"], [{**receipt, "context": None} for receipt in fields["pieces"]]
    unconfirmed = any(str(note).startswith("No modes could be fitted") for note in job["notes"])
    if job["method"] == "regression":
        kinds = {"design": "independent", "guesses": "recorded", "balls": "identified"}
        job = {**job, "assignment": next((kinds[key] for key in kinds if key in job), None)}
    return {**fields, "job": {**job, "unconfirmed": unconfirmed}, "pieces": pieces}


def _checkpoint_2(fields: Document) -> Document:
    # With no hash of the first rows, a job on recorded rows is learnt again, and then compared.
    unknown = dict.fromkeys(("samples", "opening", "drawn"))
    return {**fields, "summary": _summary_2(fields["summary"]), **unknown}


#: For each version, from 1 on, what turns a document of each kind into the next version.
_STEPS: list[dict[str, Callable[[Document], Document]]] = [
    {
        "certificate": _certificate_1,
        "candidate": _candidate_1,
        "summary": _summary_1,
        "checkpoint": _checkpoint_1,
    },
    {
        "certificate": _unchanged,
        "candidate": _unchanged,
        "summary": _summary_2,
        "checkpoint": _checkpoint_2,
    },
]

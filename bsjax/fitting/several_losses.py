"""A fit under several losses, whose record is that of the first with the others' estimates added.

Each loss has a fit of its own, so its numbers are those that it would have alone. The fits share
their searches and posteriors through `solving.Shared`.
"""

from collections.abc import Mapping
from typing import Any

from bsjax.errors import DataError, NoEstimateError

Record = dict[str, Any]
Outcome = Record | DataError | NoEstimateError
"""The record of a fit under one loss, or the reason that there is none."""

_KEPT = ("estimate", "risk", "status")


def status_of(error: DataError | NoEstimateError) -> str:
    return error.status if isinstance(error, NoEstimateError) else "not-applicable"


def loss_entry(outcome: Outcome, quantity: str) -> Record:
    if isinstance(outcome, Exception):
        return {"estimate": None, "risk": None, "status": status_of(outcome)}
    return {key: outcome["estimates"][quantity].get(key) for key in _KEPT}


def with_losses(first: Record, others: Mapping[str, Outcome]) -> Record:
    """The first loss's record, in which each quantity gains `losses`, with an entry for each."""
    outcomes, warnings = {first["loss"]: first, **others}, list(first["warnings"])
    for loss, outcome in others.items():
        texts = [str(outcome)] if isinstance(outcome, Exception) else outcome["warnings"]
        warnings += [f"Under {loss}: {text}" for text in texts if text not in first["warnings"]]
    estimates = {
        name: entry | {"losses": {loss: loss_entry(x, name) for loss, x in outcomes.items()}}
        for name, entry in first["estimates"].items()
    }
    return first | {"warnings": warnings, "losses": list(outcomes), "estimates": estimates}

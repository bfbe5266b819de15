"""Values that were read as causes of failure, but may mark survivors or be stray cells."""

import difflib

import numpy as np

from bsjax.data.labels import MISSING, Labels
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import state_words
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.columns.state_columns import shows_survivors
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.table import Table
from bsjax.io.wording import flag, listed, quoted

_FEWEST_FAILURES = 6
"""With fewer failures than this, a cause that occurs only once draws no warning."""
_MOST_STRAYS_NAMED = 3


def hidden_survivors(
    roles: Roles, causes: Labels, failures: np.ndarray, bounds: Bounds
) -> list[str]:
    """Ask about a cause that is tied at the longest time, or warn if no unit is censored.

    `causes` and `failures` give the cause and the number of failures in each row of the table.
    """
    if not _may_hide_survivors(roles):
        return []
    is_censored = np.isinf(bounds.upper)
    last = np.fmax.reduce(bounds.lower, where=(failures > 0) | is_censored, initial=0)
    if not (is_censored & (bounds.lower == last)).any():
        _ask_about_the_last_time(roles, causes, failures, bounds.lower, last)
    if is_censored.any() or len(causes.names) < 2 or _are_labels(causes.names):
        return []
    return [_no_survivors(roles, causes)]


def _may_hide_survivors(roles: Roles) -> bool:
    """Whether only the causes could say which units failed, and the user has not said how."""
    if roles.options.states or roles.options.failure_values or roles.declined & set(STATE_ROLES):
        return False
    if roles.has_any("lower", "upper", "removed", "at_risk", "censored_time"):
        return False
    return roles.causes_are_states or (roles.state_role is None and not shows_survivors(roles))


def _ask_about_the_last_time(
    roles: Roles, causes: Labels, failures: np.ndarray, time: np.ndarray, last: float
) -> None:
    """Ask whether a cause marks survivors, if many of its units share the longest time.

    A test that stops leaves its survivors at one time, while failures are seldom so tied.
    """
    at_last = np.where(time == last, failures, 0)
    by_cause = _totals(causes, at_last)
    cause = int(by_cause.argmax())
    tied, total = by_cause[cause], _totals(causes, failures)[cause]
    # Under Type-II censoring, the last failure has the survivors' time too.
    if len(causes.names) < 2 or tied < 2 or at_last.sum() - tied > max(1, tied / 4):
        return
    # Rounded or grouped times are tied everywhere, so the last tie must stand out.
    earlier = time < last
    ties = np.bincount(np.unique(time[earlier], return_inverse=True)[1], failures[earlier], 1)
    if tied < total and tied <= 2 * ties.max():
        return
    name, column = causes.names[cause], roles["cause"]
    as_survivors = f"{quoted(name)} marks survivors"
    readings = [Reading(as_survivors, {"states": f"{name}=right"})]
    if blanks := [text for text in column.distinct[0] if state_words.cause_code(text) in ("", "-")]:
        readings = [
            Reading(
                f"{as_survivors}, and a blank {meaning}",
                {"states": ",".join([f"{name}=right", *(f"{text}={state}" for text in blanks)])},
            )
            for state, meaning in (("right", "does too"), ("exact", "is an unknown cause"))
        ]
    raise AmbiguousDataError(
        f"{quoted(name)} in {column.label} could be a cause of failure, or mark units that did not "
        f"fail: {tied:,.0f} of them share the longest time, {last:g}.",
        [*readings, Reading(f"{quoted(name)} is a cause of failure", {"states": f"{name}=exact"})],
    )


def _totals(causes: Labels, of_rows: np.ndarray) -> np.ndarray:
    """The sum over each cause's rows."""
    is_known = causes.codes != MISSING
    return np.bincount(causes.codes[is_known], of_rows[is_known], len(causes.names))


def _are_labels(names: tuple[str, ...]) -> bool:
    """Whether causes are numbered or lettered in turn, so that none stands out from the rest."""
    codes = {state_words.code(name) for name in names}
    return state_words.are_labels(codes) or codes == {str(i + 1) for i in range(len(codes))}


def _no_survivors(roles: Roles, causes: Labels) -> str:
    """A warning that lists the causes. Random censoring leaves no sign of which marks survivors."""
    commonest_first = np.argsort(-_totals(causes, np.ones(len(causes.codes))), kind="stable")
    names = listed((causes.names[i] for i in commonest_first), 12)
    return (
        f"No unit is censored, since every value of {roles['cause'].label} was read as a cause of "
        f"failure: {names}. If one marks survivors, name it with {flag('states', 'VALUE=right')}. "
        f"If all units failed, say so with {flag('event', 'none')}."
    )


def strays(roles: Roles, causes: Labels, failures: np.ndarray, table: Table) -> list[str]:
    """Warn of causes with a single failure, which may be typing errors.

    `failures` is the number of failures in each row of the table.
    """
    lone = np.flatnonzero(_totals(causes, failures) == 1)
    if failures.sum() < _FEWEST_FAILURES or not len(lone):
        return []
    label, lone_names = roles["cause"].label, [causes.names[i] for i in lone]
    if len(lone) > _MOST_STRAYS_NAMED:
        return [
            f"The causes {listed(lone_names)} in {label} have only one failure each. If they are "
            "mistyped, correct them. If they are rare, consider pooling them."
        ]
    # A survivors' word can be mistyped too, so it is among the candidates.
    others = [text for text in roles["cause"].distinct[0] if text not in lone_names]
    warnings = []
    for cause, name in zip(lone, lone_names, strict=True):
        place = table.place(int(np.argmax((causes.codes == cause) & (failures > 0))))
        warning = f"The cause {quoted(name)} in {label} has only one failure, in {place}. "
        if near := difflib.get_close_matches(name, others, n=1, cutoff=0.7):
            warning += f"If it is meant to be {quoted(near[0])}, correct that cell."
        else:
            warning += "If it is a stray entry, correct that cell."
        warnings.append(warning)
    return warnings

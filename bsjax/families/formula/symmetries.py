"""Properties of a formula family, found numerically so that users need not declare them.

Each test uses the probes, which are laws of the family at fixed pseudo-random parameter values. For
each probe, central differences give the derivatives of the defining function at 40 times between
its 1% and 99% quantiles: one with respect to log time, and the Jacobian J with respect to the
unconstrained parameters.

Redundancy. If J is singular at every probe, some parameters can change together and leave the law
as it is. The null vector says which.

Change of time unit. The family is closed under rescaling if, at every probe, some change of the
parameters has the same effect as a shift of log time. Least squares on J finds that change. Each
parameter's change is then regressed, across the probes, on a constant and on the other parameters
and their reciprocals. An exact fit with simple fractions as coefficients gives a `Rule`, such as
that λ in exp(−λ tᵏ) is measured in time to the power −k.

Log-concavity. A family that is closed under rescaling, and has one parameter, or two that can also
match a stretch of log time, is a location or location-scale family in log time. Its laws then share
one shape, so the density of log T is checked for log-concavity at two probes only.

If a test is inconclusive, the family is treated as lacking the property.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsjax.families.formula.probes import LINE, Probe
from bsjax.families.law import POSITIVE_TIMES
from bsjax.families.parameters import Range
from bsjax.formulas.syntax import has_pieces

_STEP, _MISFIT = 1e-5, 1e-6


class Rule(NamedTuple):
    """How one parameter changes when times are multiplied by c."""

    additive: bool
    """If true, power · log c is added to the parameter. If not, it is multiplied by c^power."""
    constant: float
    terms: tuple[tuple[float, str, int], ...] = ()
    """Terms of the power beyond `constant`, as (coefficient, parameter, exponent of 1 or −1)."""

    def power(self, values: Mapping[str, Any]) -> Any:
        return self.constant + sum(size * values[name] ** sign for size, name, sign in self.terms)


class Symmetries(NamedTuple):
    rules: dict[str, Rule]
    """For the parameters that change with the time unit. Empty if the family is not closed."""
    log_concave: bool = False
    """Whether log T has a log-concave density, and the parameters are its location and scale."""
    redundant: tuple[str, ...] = ()
    """Parameters that can change together and leave the law as it is."""


class _Slopes(NamedTuple):
    """A law's defining function and its derivatives, at log times (`places`) that span the law."""

    places: np.ndarray
    values: np.ndarray
    in_place: np.ndarray
    in_parameters: np.ndarray

    def matched(self, change: np.ndarray) -> np.ndarray | None:
        """The change in the parameters that changes the function by `change`, or `None`."""
        step = np.linalg.lstsq(self.in_parameters, change, rcond=1e-7)[0]
        misfit = np.abs(self.in_parameters @ step - change).max()
        return step if misfit < _MISFIT * np.abs(change).max() else None


def _slopes(probe: Probe, kind: str) -> _Slopes | None:
    survival = probe.survival(kind)
    inside = LINE[(survival > 0.01) & (survival < 0.99)]
    if len(inside) < 2:
        return None
    places = np.linspace(inside[0], inside[-1], 40)

    def slope(move: np.ndarray) -> np.ndarray:
        ahead, behind = (
            probe._replace(free=probe.free + step[1:]).on_line(kind, places + step[0])
            for step in (_STEP * move, -_STEP * move)
        )
        return (ahead - behind) / (2 * _STEP)

    slopes = np.stack([slope(move) for move in np.eye(1 + len(probe.free))], axis=1)
    derivatives = _Slopes(places, probe.on_line(kind, places), slopes[:, 0], slopes[:, 1:])
    return derivatives if np.isfinite(slopes).all() else None


def _rule(name: str, laws: Sequence[Probe], changes: np.ndarray) -> Rule | None:
    """The rule that fits one parameter's changes, or `None`.

    `changes` holds, for each law, the derivative of its unconstrained value with respect to log c.
    """
    ends = dict(laws[0].definition.parameters)[name]
    if ends not in (Range.POSITIVE.value, Range.REAL.value):
        return None
    values = {key: np.array([law.values[key] for law in laws]) for key in laws[0].values}
    others = [(key, sign) for key in values if key != name for sign in (1, -1)]
    features = np.stack([np.ones(len(laws)), *(values[key] ** sign for key, sign in others)], 1)
    real = ends == Range.REAL.value
    for additive in (True, False) if real else (False,):
        powers = changes / values[name] if real and not additive else changes
        sizes = np.linalg.lstsq(features, powers)[0]
        # Published formulas have simple fractions as powers, so round to sixtieths.
        sizes = np.round(sizes * 60) / 60
        if np.allclose(features @ sizes, powers, rtol=1e-4, atol=1e-4):
            terms = ((float(s), *other) for s, other in zip(sizes[1:], others, strict=True) if s)
            return Rule(additive, float(sizes[0]), tuple(terms))
    return None


def _rules(laws: Sequence[Probe], slopes: Sequence[_Slopes]) -> dict[str, Rule]:
    """A rule for each parameter that changes with the time unit, or none if any lacks one."""
    matched = [each.matched(-each.in_place) for each in slopes]
    if laws[0].definition.support != POSITIVE_TIMES or any(m is None for m in matched):
        return {}
    columns = zip(laws[0].values, np.array(matched).T, strict=True)
    changing = {
        name: _rule(name, laws, changes)
        for name, changes in columns
        if np.abs(changes).max() > 1e-4
    }
    rules = {name: rule for name, rule in changing.items() if rule is not None}
    # If a power depended on a parameter that changes too, the rule would hold only for c near 1.
    steady = not any(name in changing for rule in rules.values() for _, name, _ in rule.terms)
    return rules if steady and len(rules) == len(changing) else {}


def _is_log_concave(probe: Probe, kind: str) -> bool:
    survival = probe.survival(kind)
    inside = (survival > 1e-5) & (survival < 1 - 1e-5)
    density = -np.diff(survival[inside]) / np.diff(LINE[inside])
    middles = (LINE[inside][1:] + LINE[inside][:-1]) / 2
    slopes = np.diff(np.log(density[::4])) / np.diff(middles[::4])
    return bool(len(slopes) > 8 and (np.diff(slopes) < 1e-5).all())


def _redundant(names: Sequence[str], slopes: Sequence[_Slopes]) -> tuple[str, ...]:
    """The parameters in the null vector of the Jacobian, if it is singular at every probe."""
    decompositions = [np.linalg.svd(each.in_parameters, full_matrices=False) for each in slopes]
    if any(sizes[-1] > 1e-9 * sizes[0] for _, sizes, _ in decompositions):
        return ()
    return tuple(
        name
        for name, loading in zip(names, decompositions[0].Vh[-1], strict=True)
        if abs(loading) > 1e-3
    )


@np.errstate(all="ignore")
def symmetries(laws: Sequence[Probe]) -> Symmetries:
    kind, names = next(iter(laws[0].trees)), list(laws[0].values)
    usable = [(law, derivatives) for law in laws if (derivatives := _slopes(law, kind)) is not None]
    if len(usable) < 2 * len(names) + 2:
        return Symmetries({})
    laws, slopes = zip(*usable, strict=True)
    if redundant := _redundant(names, slopes):
        # The probes' laws may have no units left by the time a later piece of the formula begins.
        return Symmetries({}, redundant=() if has_pieces(laws[0].trees[kind]) else redundant)
    # Where two parts of a formula all but coincide, least squares cannot tell which one changed.
    well_conditioned = [
        pair for pair in usable if np.linalg.cond(pair[1].in_parameters) < 1 / _MISFIT
    ]
    if len(well_conditioned) >= 2 * len(names) + 2:
        laws, slopes = zip(*well_conditioned, strict=True)
    rules = _rules(laws, slopes)
    # Stretching log time raises time to a power. It also scales a density or hazard of log time.
    scaled = kind in ("pdf", "hazard")
    stretches = (
        each.matched(each.places * each.in_place + scaled * each.values) for each in slopes
    )
    location_scale = len(names) == 1 or (len(names) == 2 and all(s is not None for s in stretches))
    concave = bool(rules) and location_scale and all(_is_log_concave(law, kind) for law in laws[:2])
    return Symmetries(rules, concave)

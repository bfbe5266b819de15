"""What a formula family's form implies, found numerically so that users need declare nothing.

A family is closed under a change of time unit if, at each of its laws, some change of the
parameters has the same effect as stretching time. That change is found by least squares, and then
recognised as a simple rule, such as that λ in exp(−λ tᵏ) is measured in time to the power −k.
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
    """Whether it gains power · log c, and is not multiplied by c to that power."""
    constant: float
    terms: tuple[tuple[float, str, int], ...] = ()
    """Further parts of the power: each a number times another parameter to the power 1 or −1."""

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
    """Of a law's defining function, at places on the line that span the law."""

    places: np.ndarray
    values: np.ndarray
    in_place: np.ndarray
    in_parameters: np.ndarray

    def matched(self, change: np.ndarray) -> np.ndarray | None:
        """The change in the parameters that has this effect, if any has."""
        found = np.linalg.lstsq(self.in_parameters, change, rcond=1e-7)[0]
        misfit = np.abs(self.in_parameters @ found - change).max()
        return found if misfit < _MISFIT * np.abs(change).max() else None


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
    found = _Slopes(places, probe.on_line(kind, places), slopes[:, 0], slopes[:, 1:])
    return found if np.isfinite(slopes).all() else None


def _rule(name: str, laws: Sequence[Probe], changes: np.ndarray) -> Rule | None:
    """From the change in the parameter's unconstrained value at each law, per unit of log c."""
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
        # Powers in print are simple fractions.
        sizes = np.round(sizes * 60) / 60
        if np.allclose(features @ sizes, powers, rtol=1e-4, atol=1e-4):
            terms = ((float(s), *other) for s, other in zip(sizes[1:], others, strict=True) if s)
            return Rule(additive, float(sizes[0]), tuple(terms))
    return None


def _rules(laws: Sequence[Probe], slopes: Sequence[_Slopes]) -> dict[str, Rule]:
    matched = [each.matched(-each.in_place) for each in slopes]
    if laws[0].definition.support != POSITIVE_TIMES or any(m is None for m in matched):
        return {}
    columns = zip(laws[0].values, np.array(matched).T, strict=True)
    found = {
        name: _rule(name, laws, changes)
        for name, changes in columns
        if np.abs(changes).max() > 1e-4
    }
    rules = {name: rule for name, rule in found.items() if rule is not None}
    # A power that itself changed with the unit would hold for small changes alone.
    steady = not any(name in found for rule in rules.values() for _, name, _ in rule.terms)
    return rules if steady and len(rules) == len(found) else {}


def _is_log_concave(probe: Probe, kind: str) -> bool:
    survival = probe.survival(kind)
    inside = (survival > 1e-5) & (survival < 1 - 1e-5)
    density = -np.diff(survival[inside]) / np.diff(LINE[inside])
    middles = (LINE[inside][1:] + LINE[inside][:-1]) / 2
    slopes = np.diff(np.log(density[::4])) / np.diff(middles[::4])
    return bool(len(slopes) > 8 and (np.diff(slopes) < 1e-5).all())


def _redundant(names: Sequence[str], slopes: Sequence[_Slopes]) -> tuple[str, ...]:
    found = [np.linalg.svd(each.in_parameters, full_matrices=False) for each in slopes]
    if any(sizes[-1] > 1e-9 * sizes[0] for _, sizes, _ in found):
        return ()
    return tuple(
        name for name, part in zip(names, found[0].Vh[-1], strict=True) if abs(part) > 1e-3
    )


@np.errstate(all="ignore")
def symmetries(laws: Sequence[Probe]) -> Symmetries:
    kind, names = next(iter(laws[0].trees)), list(laws[0].values)
    usable = [(law, found) for law in laws if (found := _slopes(law, kind)) is not None]
    if len(usable) < 2 * len(names) + 2:
        return Symmetries({})
    laws, slopes = zip(*usable, strict=True)
    if redundant := _redundant(names, slopes):
        # The probes' laws may have no units left by the time a later piece of the formula begins.
        return Symmetries({}, redundant=() if has_pieces(laws[0].trees[kind]) else redundant)
    # Where two parts of a formula all but coincide, least squares cannot tell which one changed.
    clear = [pair for pair in usable if np.linalg.cond(pair[1].in_parameters) < 1 / _MISFIT]
    if len(clear) >= 2 * len(names) + 2:
        laws, slopes = zip(*clear, strict=True)
    rules = _rules(laws, slopes)
    # Stretching the line is raising time to a power. A density on the line is scaled by that too.
    scaled = kind in ("pdf", "hazard")
    stretches = (
        each.matched(each.places * each.in_place + scaled * each.values) for each in slopes
    )
    location_scale = len(names) == 1 or (len(names) == 2 and all(s is not None for s in stretches))
    concave = bool(rules) and location_scale and all(_is_log_concave(law, kind) for law in laws[:2])
    return Symmetries(rules, concave)

"""Laws near a given one that show the range of its family's shapes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from bsjax.api.laws import single_laws
from bsjax.errors import DataError
from bsjax.families.base import Family
from bsjax.families.parameters import Range
from bsjax.models.parameters import Parameter
from bsjax.plots.law_profile import Profile, profile_of
from bsjax.runtime.programs import own_settings
from bsjax.study.design.shown_laws import ShownLaw

_ENOUGH, _MOST = 4, 6
"""Laws are added until there are enough, and beyond that only for a new shape of hazard."""
_MOST_TRIED = 500
_FACTORS = (0.1, 0.25, 0.5, 2.0, 4.0)
_LARGEST_SHIFT = 2.5
"""To share the axes, an added law's median is within this factor of the first truth's."""
_LEAST_DIFFERENCE = 0.15


class _Candidate(NamedTuple):
    values: dict[str, float]
    profile: Profile

    @property
    def median(self) -> float:
        return float(self.profile.quantiles(0.5)[0])

    @property
    def spread(self) -> np.ndarray:
        """The quantiles of 10% and 90% over the median, which are free of the unit of time."""
        return self.profile.quantiles(0.1, 0.9) / self.median

    @property
    def visible_shape(self) -> str:
        """The shape of the hazard as a reader of the figure would see it."""
        return self.profile.hazard_shape(tail=0.03, least_change=0.15)


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _trial_values(parameter: Parameter, value: float) -> list[float]:
    """The value itself, and round numbers on either side of it."""
    low, high = parameter.range.value
    if parameter.range is Range.POSITIVE:
        trials = [value * factor for factor in _FACTORS]
        if not parameter.time_power:
            trials += [0.5, 1.0]
    elif math.isfinite(high - low):
        trials = [low + (high - low) * share for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
    else:
        step = abs(value) or 1.0
        trials = [value + step * count for count in (-2, -1, -0.5, 0.5, 1, 2)]
    inside = (trial for trial in map(_rounded, trials) if low < trial < high)
    return list(dict.fromkeys([value, *inside]))


def _candidate(first: ShownLaw, values: dict[str, float]) -> _Candidate:
    return _Candidate(values, profile_of(single_laws(first.model.law([*values.values()]))[0]))


def _candidates(first: ShownLaw) -> Iterator[_Candidate]:
    """Laws that differ from `first` in shape, and are neither a spike nor nearly all tail."""
    time_scale = first.model.family.family_traits().time_scale
    trials = [
        [value] if parameter.name == time_scale else _trial_values(parameter, value)
        for parameter, value in zip(first.model.parameters, first.values.values(), strict=True)
    ]
    rows: list[Sequence[float]]
    if math.prod(map(len, trials)) <= _MOST_TRIED:
        rows = list(itertools.product(*trials))
    else:
        random = np.random.default_rng(0)
        rows = np.transpose([random.choice(values, _MOST_TRIED) for values in trials]).tolist()
    own = _candidate(first, first.values)
    narrowest, widest = min(1.2, own.spread[1]), max(12.0, own.spread[1])
    for row in rows:
        candidate = _candidate(first, dict(zip(first.values, row, strict=True)))
        if not 0 < candidate.median < math.inf or not narrowest <= candidate.spread[1] <= widest:
            continue
        if time_scale is not None or _is_near(candidate.median, own.median):
            yield candidate


def _is_near(median: float, other: float) -> bool:
    return other / _LARGEST_SHIFT <= median <= other * _LARGEST_SHIFT


def _on_common_axes(candidate: _Candidate, first: ShownLaw, median: float) -> ShownLaw:
    values = candidate.values
    if not _is_near(candidate.median, median):
        law = cast(Family, first.model.law([*values.values()]))
        with own_settings():
            moved = law.rescaled(median / candidate.median).parameter_values()
            values = {
                name: value if moved[name] == value else _rounded(float(moved[name]), 3)
                for name, value in values.items()
            }
    return ShownLaw(first.model, values, first.model.law([*values.values()]))


def variants(truths: Sequence[ShownLaw]) -> list[ShownLaw]:
    """Further laws of the truths' family, if the truths are few.

    Each parameter but the time scale is tried at several values. First comes the nearest law with
    each shape of hazard that is not yet shown, and then the laws least like those chosen.
    """
    first = truths[0]
    if first.model.outline.is_compound or len(truths) >= _MOST:
        return []
    shown = [_candidate(first, truth.values) for truth in truths]

    def difference(candidate: _Candidate) -> float:
        """From the most similar law that is shown."""
        spread = candidate.spread
        return min(float(np.abs(np.log1p(spread) - np.log1p(x.spread)).sum()) for x in shown)

    def changes(candidate: _Candidate) -> int:
        return sum(value != first.values[name] for name, value in candidate.values.items())

    with np.errstate(all="ignore"):
        candidates = sorted(_candidates(first), key=lambda c: (changes(c), difference(c)))
        for candidate in candidates:
            shape = candidate.profile.hazard_shape()
            is_new = shape not in {other.profile.hazard_shape() for other in shown}
            if is_new and shape == candidate.visible_shape and len(shown) < _MOST:
                shown.append(candidate)
        # With no new shape to show, a long tail is not worth stretching the axis for.
        candidates = [c for c in candidates if c.spread[1] <= max(5.0, 1.5 * shown[0].spread[1])]
        while candidates and len(shown) < _ENOUGH:
            farthest = max(candidates, key=difference)
            if not difference(farthest) > _LEAST_DIFFERENCE:
                break
            shown.append(farthest)
    added = []
    for candidate in shown[len(truths) :]:
        try:
            added.append(_on_common_axes(candidate, first, shown[0].median))
        except DataError:
            # In the truth's unit of time, a parameter would leave its range.
            continue
    return sorted(added, key=lambda law: list(law.values.values()))

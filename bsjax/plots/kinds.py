"""The kinds of plot: what each needs of a fit, how it is read, and which make the overview."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from matplotlib.figure import Figure

from bsjax.checks.prediction import predict
from bsjax.errors import DataError, unknown
from bsjax.fitting.fitted import Fitted
from bsjax.methods.samplers.base import Sampler
from bsjax.plots import (
    arms,
    canvas,
    curves,
    incidence,
    likelihood,
    posterior,
    prediction,
    probability,
    stress,
    time_on_test,
)
from bsjax.plots.canvas import Panel
from bsjax.plots.scene import Scene

OVERVIEW = "overview"
_OVERVIEW_PANELS = 6
_OVERVIEW_ARMS, _LEAST_OVERVIEW_COVARIATES = 2, 2


class _Need(NamedTuple):
    """Something that a plot needs of a fit. The words complete "the plot needs ..."."""

    words: str
    is_met: Callable[[Scene], bool]


_LAW = _Need("an estimate of every parameter", lambda s: s.has_law)
_USE = _Need("a use condition", lambda s: s.has_use)
_COVARIATES = _Need("covariates", lambda s: bool(s.covariates))
_ARMS = _Need("a factor, or a constant covariate with few values", lambda s: bool(s.with_arms))
_ALL_SEEN = _Need("data without right truncation", lambda s: s.problem.data.exact.limit is None)
_NO_COVARIATES = _Need("a fit without covariates", lambda s: not s.covariates)
_COMMON_STEPS = _Need("the same steps for all units", lambda s: not s.model.outline.covariates)
_RESIDUALS = _Need(
    "covariates, records, or censoring with right truncation", lambda s: s.needs_residuals
)
_ONE_CURVE = _Need(
    "timed failures alone under right truncation, and no records", lambda s: not s.needs_residuals
)
_DENSITY = _Need(
    "a law without ties, or else no covariates and no truncation",
    lambda s: not (s.model.outline.has_ties and s.needs_residuals),
)
_NO_TIES = _Need("a law without ties", lambda s: not s.model.outline.has_ties)
_CAUSES = _Need("competing risks", lambda s: bool(s.model.outline.causes))
_INTERIOR = _Need("an estimate of every parameter inside its range", lambda s: s.is_interior)
# With case weights the likelihood ratio is not chi-squared, so the regions have no known level.
_UNWEIGHTED = _Need("data without case weights", lambda s: s.problem.data.exact.weight is None)
_PAIRS = _Need("two to five parameters", lambda s: 2 <= len(s.model.parameters) <= 5)
_DRAWS = _Need("a method that gives draws", lambda s: s.has_draws)
_POSTERIOR = _Need("quadrature, importance or a sampler", lambda s: s.has_posterior)
_CHAINS = _Need("a sampler, such as nuts", lambda s: isinstance(s.problem.method, Sampler))
_CENSORED = _Need("censored units", lambda s: bool(s.problem.data.units > s.problem.data.failures))


class Kind(NamedTuple):
    """A kind of plot, which `--plot-kind` names."""

    panels: Callable[[Scene], list[Panel]]
    needs: tuple[_Need, ...]
    reading: str
    """One line on how to read it."""
    coloured_by_group: bool = True

    def lacks(self, scene: Scene) -> str | None:
        """The first need that the fit does not meet, in words."""
        return next((need.words for need in self.needs if not need.is_met(scene)), None)

    def panels_of(self, scene: Scene) -> list[Panel]:
        """A regression's panels are crowded, so their legends go outside the axes."""
        panels = self.panels(scene)
        if scene.model.outline.covariates:
            return [panel._replace(legend="below") for panel in panels]
        return panels

    def keys(self, scene: Scene) -> list[canvas.Key]:
        return canvas.group_keys(scene.groups) if self.coloured_by_group else []


KINDS = {
    "arms": Kind(
        arms.arms,
        (_ARMS, _ALL_SEEN, _LAW),
        "Each fitted curve should follow the steps of its colour, which are that arm's data alone. "
        "Arms may also differ in their other covariates, so a gap need not be an effect.",
    ),
    "life-stress": Kind(
        stress.life_stress,
        (_COVARIATES, _DENSITY, _LAW),
        "About 80% of lives should lie between the dashed lines. Beyond the tested stresses, the "
        "lines rest on the model alone.",
    ),
    "residuals": Kind(
        probability.probability,
        (_RESIDUALS, _DENSITY, _LAW),
        "All units, on a scale on which they have one law. Points that bend away from the line "
        "speak against the family or the life-stress relation.",
    ),
    "reliability": Kind(
        curves.reliability,
        (_USE, _LAW),
        "The share of units that outlive each time. Any steps or dots are the data alone, and the "
        "curve should follow them.",
    ),
    "incidence": Kind(
        incidence.incidence,
        (_CAUSES, _USE, _LAW),
        "The share of units that have failed of each cause, with the others at work too. Any steps "
        "or dots are the data alone, and each curve should follow its own.",
    ),
    "probability": Kind(
        probability.probability,
        (_NO_COVARIATES, _ONE_CURVE, _LAW),
        "The axes stretch the tails. Points that bend away from the curve speak against the "
        "family, though the outermost always scatter.",
    ),
    "hazard": Kind(
        curves.hazard,
        (_USE, _LAW),
        "The failure rate among units that still work: rising for wear-out, falling for early "
        "failures.",
    ),
    "density": Kind(
        curves.density,
        (_USE, _LAW),
        "Where failures fall in time. A histogram allows for censoring, so its area is the share "
        "estimated to have failed.",
    ),
    "pp": Kind(
        probability.pp,
        (_DENSITY, _LAW),
        "Observed against fitted shares failed. A good fit keeps near the diagonal.",
    ),
    "ttt": Kind(
        time_on_test.panels,
        (_NO_COVARIATES, _ALL_SEEN, _ONE_CURVE, _NO_TIES, _LAW),
        "A concave curve means a rising hazard, and a convex one a falling hazard. Convex and then "
        "concave is a bathtub, and the reverse a hump.",
    ),
    "contours": Kind(
        likelihood.contours,
        (_PAIRS, _UNWEIGHTED, _INTERIOR),
        "Joint confidence regions. If they are far from ellipses, prefer profile intervals.",
    ),
    "profiles": Kind(
        likelihood.profiles,
        (_UNWEIGHTED, _INTERIOR),
        "The interval is where the curve lies above the dashed line. If the curve never comes "
        "down, that end is open.",
    ),
    "posterior": Kind(
        posterior.densities,
        (_POSTERIOR,),
        "What the data and the prior together say of each parameter.",
    ),
    "traces": Kind(
        posterior.traces,
        (_CHAINS,),
        "Each colour is a chain. They should overlap, with no drift and no flat stretches.",
        coloured_by_group=False,
    ),
    "prediction": Kind(
        lambda scene: prediction.panels(predict(scene.fitted, ())),
        (_NO_COVARIATES, _COMMON_STEPS, _DRAWS, _CENSORED),
        "When each censored unit is likely to fail, or to have failed, and a new unit too.",
        coloured_by_group=False,
    ),
}


def check_kind(kind: str) -> None:
    if kind not in (OVERVIEW, *KINDS):
        raise unknown("kind of plot", kind, (OVERVIEW, *KINDS))


def suited(scene: Scene) -> list[str]:
    """The kinds of plot whose needs the fit meets."""
    return [name for name, kind in KINDS.items() if kind.lacks(scene) is None]


def _overview(scene: Scene) -> tuple[list[Panel], list[str]]:
    """The fit against the data, then the hazard and density if there is room, then posteriors.

    Also returns a note on any panels that are left out.
    """
    shortened = []

    def panels(*names: str) -> list[Panel]:
        kinds = (KINDS[name] for name in names)
        return [p for kind in kinds if kind.lacks(scene) is None for p in kind.panels_of(scene)]

    def leading(name: str, most: int) -> list[Panel]:
        if len(every := panels(name)) > most:
            shortened.append(f"{most} of the {len(every)} panels of {name}")
        return every[:most]

    by_arm = leading("arms", _OVERVIEW_ARMS)
    whole = panels("residuals", "reliability", "incidence", "probability")
    room = max(_OVERVIEW_PANELS - len(by_arm) - len(whole), _LEAST_OVERVIEW_COVARIATES)
    first = [*by_arm, *leading("life-stress", room), *whole]
    last = leading("posterior", _OVERVIEW_PANELS) if scene.covariates else panels("posterior")
    hazard_alone = scene.needs_residuals or scene.model.outline.causes
    optional = panels("hazard") if hazard_alone else panels("hazard", "density")
    room = max(_OVERVIEW_PANELS - len(first) - len(last), 0)
    if not (chosen := [*first, *optional[:room], *last] or panels("profiles")):
        raise DataError("this fit has no plots, since not every parameter has an estimate.")
    if not shortened:
        return chosen, []
    return chosen, [f"This overview has {' and '.join(shortened)}. Each kind's own plot has all."]


def plot(fitted: Fitted, name: str, log: Collection[str] = ()) -> Figure:
    check_kind(name)
    scene = Scene(fitted)
    if name == OVERVIEW:
        (panels, notes), keys = _overview(scene), canvas.group_keys(scene.groups)
    else:
        kind = KINDS[name]
        if lacking := kind.lacks(scene):
            choices = ", ".join([OVERVIEW, *suited(scene)])
            raise DataError(f"the plot {name} needs {lacking}. This fit has the plots: {choices}.")
        panels, notes, keys = kind.panels_of(scene), [], kind.keys(scene)
    return canvas.figure(panels, scene.title, notes=[*scene.notes, *notes], keys=keys, log=log)

"""The marks of a step-stress test on a time axis."""

from matplotlib.axes import Axes

from bsjax.models.regression.plans import Steps
from bsjax.plots.canvas import INK


def mark_steps(axes: Axes, steps: Steps | None) -> None:
    """A line at each change of stress. The figure's notes give the stresses."""
    limits = axes.get_xlim()
    if steps is not None:
        for time in steps.times[1:]:
            axes.axvline(time, color=INK, ls=":", lw=1, label="Stress changes")
    axes.set_xlim(limits)

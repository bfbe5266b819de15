"""The marks of a step-stress test on a time axis."""

from matplotlib.axes import Axes

from bsjax.plots.canvas import COLOURS, INK
from bsjax.plots.scene import Scene


def mark_steps(axes: Axes, scene: Scene) -> None:
    """A line at each change of stress. The figure's notes give the stresses."""
    limits = axes.get_xlim()
    colours = COLOURS if len(scene.steps) > 1 else (INK,)
    for steps, colour in zip(scene.steps, colours, strict=False):
        for time in steps.times[1:]:
            axes.axvline(time, color=colour, ls=":", lw=1, label="Stress changes")
    axes.set_xlim(limits)

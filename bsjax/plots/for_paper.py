"""A plot of a fit's parameters as a paper prints it: a page wide, in the paper's notation."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.errors import DataError
from bsjax.fitting.fitted import Fitted
from bsjax.plots import canvas
from bsjax.plots.canvas import Panel
from bsjax.plots.kinds import KINDS
from bsjax.plots.scene import Scene
from bsjax.text import notation
from bsjax.text.symbols import upright

# In inches.
_PAGE_WIDTH, _PANEL_HEIGHT = 7.5, 2.1


def _in_notation(panel: Panel, symbols: dict[str, str]) -> Panel:
    def draw(axes: Axes) -> None:
        axes.locator_params(nbins=4)
        panel.draw(axes)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_text(symbols.get(axis.get_label_text(), axis.get_label_text()))

    kind, of, name = panel.title.partition(" of ")
    return Panel(kind + of + symbols.get(name, name), draw, _PANEL_HEIGHT, "none", panel.note)


def figure_for_paper(fitted: Fitted, name: str) -> Figure:
    """One kind of plot, without a title or legends, since it will have a caption."""
    scene, kind = Scene(fitted), KINDS[name]
    if lacking := kind.lacks(scene):
        raise DataError(f"the plot {name} needs {lacking}.")
    names = [*scene.model.parameter_names, *fitted.record["estimates"]]
    symbols = {name: upright(notation.quantity(name)) for name in names}
    panels = [_in_notation(panel, symbols) for panel in kind.panels_of(scene)]
    columns = 2 if len(panels) in (1, 2, 4) else 3
    grid = canvas.Grid(columns, _PAGE_WIDTH / columns)
    return canvas.figure(panels, keys=kind.keys(scene), grid=grid)

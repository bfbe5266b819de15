"""A fit as one web page, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from bsjax.data.lifetimes import row_count
from bsjax.errors import DataError, NoEstimateError
from bsjax.fitting.fitted import Fitted
from bsjax.plots import canvas, files
from bsjax.plots.canvas import Key, Panel
from bsjax.plots.kinds import KINDS, Kind, suited
from bsjax.plots.scene import Scene
from bsjax.text.fit_text import data_lines, estimate_table, model_lines, slope_lines
from bsjax.text.formats.html import Html, attribute, page
from bsjax.text.loss_table import loss_tables
from bsjax.text.recorded import Record

_HTML = Html()
_MOST_ROWS_PROFILED = 20_000
_MOST_PREDICTED = 500
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #262626; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25 }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ddd }
p { margin: .25rem 0 }
.warning { background: #fff6e5; border-left: 4px solid #e69f00; padding: .5rem .75rem;
  margin: .5rem 0 }
.table, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .3rem .75rem; text-align: right; border-bottom: 1px solid #eee }
th:first-child { text-align: left; padding-left: 0 }
tbody th { font-weight: normal }
.plots, .panels { display: grid; grid-auto-flow: dense; gap: 1.5rem 2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
@media (max-width: 34rem) { table { font-size: .8rem } th, td { padding: .3rem .4rem } }
figure { margin: 0; break-inside: avoid }
figure.wide { grid-column: 1 / -1 }
img { display: block; width: 100% }
figcaption { font-size: .875rem; color: #555; margin-top: .25rem }
"""


def _paragraphs(lines: Iterable[str], css_class: str = "") -> str:
    return "\n".join(_HTML.paragraph(line, css_class) for line in lines)


def _slopes(record: Record) -> str:
    """How to read the slopes. A text of several lines is a table, and keeps its spacing."""
    blocks = []
    for text in filter(None, slope_lines(record)):
        if len(lines := text.splitlines()) == 1:
            blocks.append(_HTML.paragraph(text))
        else:
            blocks.append("<pre>" + "\n".join(map(_HTML.escape, lines)) + "</pre>")
    return "\n".join(blocks)


def _image(panel: Panel, keys: list[Key]) -> str:
    """Each panel is an image of its own, so that a narrow screen can stack them."""
    buffer = io.BytesIO()
    files.save(canvas.figure([panel], keys=keys), buffer)
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{attribute(panel.title)}" src="{source}">'


def _figure(scene: Scene, kind: Kind) -> str:
    images = [_image(panel, kind.keys(scene)) for panel in kind.panels_of(scene)]
    caption = f"<figcaption>{_HTML.escape(kind.reading)}</figcaption>"
    if len(images) == 1:
        return f"<figure>{images[0]}{caption}</figure>"
    return f'<figure class="wide"><div class="panels">{"".join(images)}</div>{caption}</figure>'


def _figures(scene: Scene) -> Iterator[str]:
    """The plots that suit the fit, except a Bayesian fit's likelihood, and any very slow one."""
    data, left_out = scene.problem.data, set()
    if "prior" in scene.record or row_count(data) > _MOST_ROWS_PROFILED:
        left_out |= {"contours", "profiles"}
    if data.units - data.failures > _MOST_PREDICTED:
        left_out.add("prediction")
    for name in suited(scene):
        if name not in left_out:
            try:
                yield _figure(scene, KINDS[name])
            except (DataError, NoEstimateError) as error:
                yield _paragraphs([f"The plot {name} is left out: {error}"])


def _page(fitted: Fitted) -> str:
    scene = Scene(fitted)
    figures = "\n".join(_figures(scene))
    body = f"""{_HTML.title(scene.title)}
{_paragraphs(fitted.record["warnings"], "warning")}
<h2>Data</h2>
{_paragraphs(data_lines(fitted.problem.given_data))}
<h2>Estimates</h2>
{_paragraphs(model_lines(scene.record)[1:])}
{_HTML.table(estimate_table(scene.record, scene.problem.intervals))}
{"".join(map(_HTML.table, loss_tables(scene.record)))}{_slopes(scene.record)}
<h2>Plots</h2>
{_paragraphs(scene.notes, "warning")}
<div class="plots">
{figures}
</div>"""
    return page(scene.title, _STYLE, body) + "\n"


def write(fitted: Fitted, path: Path) -> None:
    files.check_output(path, files.PAGES)
    path.write_text(_page(fitted), encoding="utf-8")

"""`bsjax predict`."""

from pathlib import Path

from bsjax.cli import machine
from bsjax.cli.model import Estimation
from bsjax.cli.options import File, Json, Reading, print_result, refuse_overwriting


def predict(
    file: File,
    /,
    *,
    estimation: Estimation = Estimation(),
    by: tuple[float, ...] = (),
    future: int | None = None,
    plot: Path | None = None,
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Predict the censored units, and new ones, from a data file or a saved fit.

    The default method is quadrature, or with over three parameters importance.

    Parameters
    ----------
    by
        A time by which to count the survivors that fail. May be repeated.
    future
        The size of a future sample, whose ordered failure times are predicted too.
    plot
        Write a picture of the intervals, as .png, .svg or .pdf.
    """
    machine.configure()
    from bsjax.api import fitting
    from bsjax.fitting import saved
    from bsjax.plots import files
    from bsjax.text.fit_text import data_lines

    if plot is not None:
        files.check_output(plot, files.PICTURES)
    refuse_overwriting(file, plot)
    if saved.is_saved_fit(file):
        estimation.refuse_for_saved_fit(reading, {})
        result = fitting.load(file)
    else:
        result = estimation.fit(file, None, reading, as_json)
    prediction = result.predict(by, future)
    if not as_json:
        print(*data_lines(result.data), "", sep="\n")
    print_result(prediction, as_json)
    if plot is not None:
        files.save(prediction.plot(), plot)

"""`bsjax predict`."""

import json
from collections.abc import Mapping
from pathlib import Path

from bsjax.cli import machine
from bsjax.cli.model import Estimation, Quantities
from bsjax.cli.options import File, Json, Reading, print_result, refuse_overwriting
from bsjax.errors import DataError


def _check_flags(
    rows: str | None, of_rows: dict[str, object], others: Mapping[str, object]
) -> None:
    """Refuse the flags that the kind of prediction asked for would ignore."""
    for flag, value in (of_rows if rows is None else others).items():
        if value not in (None, ()):
            reason = "needs --rows FILE" if rows is None else "cannot be used with --rows"
            raise DataError(f"--{flag} {reason}.")


def predict(
    file: File,
    /,
    *,
    estimation: Estimation = Estimation(),
    rows: str | None = None,
    quantities: Quantities = Quantities(),
    by: tuple[float, ...] = (),
    future: int | None = None,
    periods: int | None = None,
    plot: Path | None = None,
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Predict the censored units, and new ones, from a data file or a saved fit.

    The default method is quadrature, or with over three parameters importance. With --rows it is
    mle.

    Parameters
    ----------
    rows
        A file of new units' covariates. Each row gets its median life, or what --quantity and --at
        ask for, which may be remaining-life or remaining-quantile(P) at the row's own age.
    by
        A time by which to count the survivors that fail. May be repeated.
    future
        The size of a future sample, whose ordered failure times are predicted too.
    periods
        For how many coming periods, each one unit of time, to forecast the returns among the
        survivors. A warranty triangle's default is its own number, up to 12.
    plot
        Write a picture of the intervals, as .png, .svg or .pdf.
    """
    machine.configure()
    from bsjax.api import fitting
    from bsjax.checks.row_predictions import predict_rows
    from bsjax.fitting import saved
    from bsjax.plots import files
    from bsjax.text.fit_text import data_lines
    from bsjax.text.prediction_text import rows_text
    from bsjax.text.tables import strict_json

    of_rows: dict[str, object] = {"quantity": quantities.quantity, "at": quantities.at}
    others = {"by": by, "future": future, "periods": periods, "plot": plot, "use": quantities.use}
    _check_flags(rows, of_rows, others)
    use = quantities.arguments()["use"]
    if plot is not None:
        files.check_output(plot, files.PICTURES)
    refuse_overwriting(file, plot)
    if saved.is_saved_fit(file):
        estimation.refuse_for_saved_fit(reading, {})
        result = fitting.load(file)
        if use:
            result = result.estimate(use=use)
    else:
        result = estimation.fit(file, None if rows is None else "mle", reading, as_json, use=use)
    if rows is not None:
        record = predict_rows(result._fitted, rows, quantities.quantity, quantities.at)  # noqa: SLF001
        if as_json:
            print(json.dumps(strict_json(record), indent=2, allow_nan=False))
        else:
            print(*data_lines(result.data), "", rows_text(record), sep="\n")
        return
    prediction = result.predict(by, future, periods)
    if not as_json:
        print(*data_lines(result.data), "", sep="\n")
    print_result(prediction, as_json)
    if plot is not None:
        files.save(prediction.plot(), plot)

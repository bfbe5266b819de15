"""`bsjax fit`."""

from pathlib import Path

from bsjax.api import fitting
from bsjax.api.result import Fit
from bsjax.cli import machine
from bsjax.cli.model import Model, Quantities, Tuning
from bsjax.cli.options import File, Json, Reading, print_result, refuse_overwriting
from bsjax.errors import DataError
from bsjax.fitting import saved
from bsjax.plots import files


def _check_plots(plot: Path | None, kind: str | None, report: Path | None) -> None:
    """Refuse what would otherwise fail only after the fit."""
    if plot is not None:
        files.check_output(plot, files.PICTURES)
    if report is not None:
        files.check_output(report, files.PAGES)
    if kind is not None:
        from bsjax.plots.kinds import check_kind

        check_kind(kind)
        if plot is None:
            raise DataError("--plot-kind needs --plot FILE.")


def fit(
    file: File,
    /,
    *,
    model: Model = Model(),
    quantities: Quantities = Quantities(),
    intervals: tuple[str, ...] = (),
    loss: str | None = None,
    covariate: tuple[str, ...] = (),
    use: tuple[str, ...] = (),
    contrast: bool = False,
    save: Path | None = None,
    plot: Path | None = None,
    plot_kind: str | None = None,
    report: Path | None = None,
    as_json: Json = False,
    tuning: Tuning = Tuning(),
    reading: Reading = Reading(),
) -> None:
    """Fit a family to a file of lifetimes, or estimate more from a saved fit.

    Parameters
    ----------
    intervals
        The kind of interval to show: wald, profile, bootstrap, bootstrap-t or hpd.
    loss
        squared-error, precautionary, absolute, linex(a) or entropy(a).
    covariate
        A column in which the log of the time scale is linear, as NAME, NAME:log or
        NAME:arrhenius (for degrees Celsius). May be repeated.
    use
        NAME=VALUE: a covariate's value at which quantities are estimated.
    contrast
        With two groups, add each quantity's ratio and difference, and P(X < Y).
    save
        Save the fit as JSON. That file can stand in for a data file.
    plot
        Write a picture, as .png, .svg or .pdf.
    plot_kind
        overview (the default), reliability, hazard, density, probability, pp, contours,
        profiles, posterior, traces, prediction, life-stress or residuals.
    report
        Write the estimates and the plots as one self-contained .html page.
    """
    machine.configure()
    _check_plots(plot, plot_kind, report)
    refuse_overwriting(file, save, plot, report)
    settings = {"intervals": intervals, "loss": loss, "covariates": covariate, "contrast": contrast}
    condition = dict(map(_assignment, use)) or None
    result: Fit
    if saved.is_saved_fit(file):
        model.refuse_for_saved_fit(tuning, reading, settings)
        result = fitting.load(file)
        if quantities.at or quantities.quantity or condition:
            result = result.estimate(quantities.quantity, at=quantities.at, use=condition)
    else:
        wanted = {"at": quantities.at, "quantities": quantities.quantity, "use": condition}
        result = model.fit(file, "mle", tuning, reading, as_json, **settings, **wanted)
    print_result(result, as_json)
    if save is not None:
        result.save(save)
    if report is not None:
        result.to_html(report)
    if plot is not None:
        files.save(result.plot(plot_kind or "overview"), plot)


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name, float(value)
    except ValueError:
        pass
    raise DataError(f"--use takes NAME=VALUE, such as celsius=130, not {text!r}.")

"""`bsjax fit`."""

from pathlib import Path
from typing import Literal

from bsjax.cli import machine
from bsjax.cli.model import Estimation, Quantities
from bsjax.cli.options import File, Json, Reading, print_result, refuse_overwriting
from bsjax.errors import DataError


def _check_plots(plot: Path | None, kind: str | None, report: Path | None) -> None:
    """Refuse what would otherwise fail only after the fit."""
    from bsjax.plots import files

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
    estimation: Estimation = Estimation(),
    quantities: Quantities = Quantities(),
    intervals: tuple[str, ...] = (),
    loss: tuple[str, ...] = (),
    bound: str | None = None,
    contrast: bool = False,
    save: Path | None = None,
    plot: Path | None = None,
    plot_kind: str | None = None,
    log: tuple[Literal["x", "y"], ...] = (),
    report: Path | None = None,
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Fit a family to a file of lifetimes, or estimate more from a saved fit.

    Parameters
    ----------
    intervals
        A kind of interval to show: wald, profile, bootstrap, bootstrap-t, bootstrap-normal, bca or
        hpd. May be repeated.
    loss
        squared-error, precautionary, absolute, linex(a), entropy(a), degroot, balanced(w),
        balanced-linex(w,a) or balanced-entropy(w,a). May be repeated.
    bound
        lower or upper, for one-sided intervals.
    contrast
        With two groups, add each quantity's ratio and difference, and P(X < Y).
    save
        Save the fit as JSON. That file can stand in for a data file.
    plot
        Write a picture, as .png, .svg or .pdf.
    plot_kind
        overview (the default), reliability, hazard, density, probability, pp, ttt, contours,
        profiles, posterior, traces, prediction, arms, life-stress, residuals or incidence.
    log
        x or y: make that axis of --plot logarithmic, in each panel that allows it. May be repeated.
    report
        Write the estimates and the plots as one self-contained .html page.
    """
    machine.configure()
    from bsjax.api import fitting
    from bsjax.fitting import saved
    from bsjax.plots import files

    _check_plots(plot, plot_kind, report)
    if log and plot is None:
        raise DataError("--log needs --plot FILE.")
    refuse_overwriting(file, save, plot, report)
    settings = {"intervals": intervals, "loss": loss, "bound": bound, "contrast": contrast}
    wanted = quantities.arguments()
    if saved.is_saved_fit(file):
        estimation.refuse_for_saved_fit(reading, settings)
        result = fitting.load(file)
        if any(wanted.values()):
            result = result.estimate(**wanted)
    else:
        result = estimation.fit(file, "mle", reading, as_json, **settings, **wanted)
    print_result(result, as_json)
    if save is not None:
        result.save(save)
    if report is not None:
        result.to_html(report)
    if plot is not None:
        files.save(result.plot(plot_kind or "overview", "".join(log)), plot)

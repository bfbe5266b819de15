"""The command line. Each command is one file, imported only when it is used.

Help and mistyped flags should not wait for JAX. So at its top a command's file imports only what
its flags need, and the command imports the rest after `machine.configure`.
"""

import gc
import json
import logging
import os
import sys
import warnings
from collections.abc import Sequence

import cyclopts

import bsjax
from bsjax.cli import machine, streams
from bsjax.errors import DataError, NoEstimateError
from bsjax.text.escapes import printable

BAD_INPUT, NO_ESTIMATE, INTERRUPTED = 2, 3, 130
_COMMANDS = {
    "fit": "Fit a family to a file of lifetimes.",
    "families": "List the families, or print one as a formula to copy and edit.",
    "compare": "Rank families by how well they fit a file of lifetimes.",
    "check": "Test whether a family fits a file of lifetimes.",
    "predict": "Predict the censored units, and new ones.",
    "methods": "Run several methods, and measure each against the exact posterior.",
    "study": "Run a simulation study from a TOML spec.",
    "report": "Show a study's results as tables or plots.",
    "plan": "Rank the designs in a spec, or find a test's best removals or size.",
}


def _app() -> cyclopts.App:
    app = cyclopts.App(
        name="bsjax",
        help="Inference from censored lifetime data, and batched simulation studies.",
        version=lambda: bsjax.__version__,
        # Cyclopts 4 would take a column that is called `[1]` for a list in JSON.
        default_parameter=cyclopts.Parameter(negative=(), json_list=False),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for name, summary in _COMMANDS.items():
        app.command(f"bsjax.cli.{name}:{name}", name=name, help=summary)
    return app


def _fail(message: object, status: int) -> int:
    lines = map(printable, str(message).strip().splitlines())
    print("bsjax:", "\n".join(lines), file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and the line of source that Python would add."""
    from bsjax.text.tables import warning_lines

    print(*warning_lines([str(message)]), file=sys.stderr)


def _silence_libraries() -> None:
    """Hide other libraries' warnings, on which a user cannot act. bsjax's own still show."""
    warnings.filterwarnings("ignore", module=r"(matplotlib|fontTools|PIL|numpy|scipy|pandas)\b")
    # NumPy gives these in the name of the code that called it.
    of_numpy = ".* encountered in |Mean of empty slice|All-NaN|Degrees of freedom"
    warnings.filterwarnings("ignore", of_numpy, RuntimeWarning)
    for library in ("matplotlib", "fontTools"):
        logging.getLogger(library).setLevel(logging.ERROR)


def _print_readings(error: DataError) -> None:
    """If a file can be read in several ways, print each way and its flags as JSON."""
    from bsjax.io.ambiguity import AmbiguousDataError

    if not isinstance(error, AmbiguousDataError):
        return
    readings = [{"meaning": reading.meaning, "args": reading.args} for reading in error.readings]
    record = {"status": "ambiguous-data", "message": str(error), "readings": readings}
    print(json.dumps(record, indent=2))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Set BSJAX_DEBUG to see a traceback."""
    with streams.escaping(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        if not os.environ.get("BSJAX_DEBUG"):
            _silence_libraries()
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        _app()(arguments, exit_on_error=False, print_error=False)
        sys.stdout.flush()
    except DataError as error:
        if {"--json", "--json=true"} & set(sys.argv[1:] if arguments is None else arguments):
            _print_readings(error)
        return _fail(error, BAD_INPUT)
    except cyclopts.CycloptsError as error:
        return _fail(error, BAD_INPUT)
    except NoEstimateError as error:
        return _fail(f"{error.status}: {error}", NO_ESTIMATE)
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED)
    except BrokenPipeError:
        # Python would report the closed pipe again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("BSJAX_DEBUG"):
            raise
        if isinstance(error, OSError):
            return _fail(error, 1)
        return _fail(f"{type(error).__name__}: {error}\nSet BSJAX_DEBUG=1 to see where.", 1)
    return 0


def as_process() -> None:
    """The entry point of the `bsjax` script: run `main`, and exit with its status."""
    machine.is_whole_process = True
    status = main()
    # Otherwise the garbage collector walks every object at exit.
    gc.freeze()
    sys.exit(status)

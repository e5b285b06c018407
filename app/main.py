"""The `glucopulse` program: finds the commands, and turns errors into messages and exit codes."""

import gc
import importlib
import io
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from glucopulse.app import commands, output
from glucopulse.sdk.errors import GlucopulseError, InputError

# At the usual 700, imports spend a tenth of their time looking for garbage.
_OBJECTS_PER_COLLECTION = 50_000


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"glucopulse {version('glucopulse')}")
        raise typer.Exit


def _build(command: str = "") -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def program(
        context: typer.Context,
        _version: Annotated[
            bool,
            typer.Option("--version", callback=_print_version, help="Print the version and exit."),
        ] = False,
        verbose: Annotated[
            bool, typer.Option("--verbose", help="Log connections, retries, commands and refusals.")
        ] = False,
    ) -> None:
        """Non-invasive glucose sensing, for research. Not for treatment decisions."""
        if verbose:
            context.with_resource(output.logging_to_stderr())

    # A command with a module of its own name starts without loading the others.
    modules = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [command] if command in modules else modules:
        app.add_typer(importlib.import_module(f"{commands.__name__}.{name}").app)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    arguments = list(arguments) or ["--help"]
    verbose = ["--verbose"] * ("--verbose" in arguments)  # Taken before or after the command.
    arguments = [argument for argument in arguments if argument != "--verbose"]
    if arguments[:1] == ["--json"]:
        arguments = [*arguments[1:], "--json"]
    try:
        program = _build(*arguments[:1])
        status = program(verbose + arguments, prog_name="glucopulse", standalone_mode=False)
    except GlucopulseError as error:
        failure = error
    except (KeyboardInterrupt, typer.Abort):
        return output.INTERRUPTED_STATUS
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        failure = InputError(f"{place}{error.strerror or error}. Check the path and permissions.")
    except typer.TyperException as error:
        failure = InputError(f"{error.format_message()} See --help.", reason="usage")
    else:
        return status if isinstance(status, int) else 0
    output.warn(str(failure))
    if "--json" in arguments:
        output.print_json({"error": {"reason": failure.reason, "message": str(failure)}})
    return failure.exit_status


def main() -> None:
    """The console script."""
    # A polite kill gets the same clean-up as Ctrl-C: devices stopped, recordings saved.
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs inherit "ignore".
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    if isinstance(sys.stdout, io.TextIOWrapper):  # A code page may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    status = run(sys.argv[1:])
    gc.freeze()  # Spares the exit a search through every library's objects.
    sys.exit(status)

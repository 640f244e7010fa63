"""The `nexus` command."""

import io
import os
import signal
import sys
from importlib import import_module
from types import FrameType
from typing import Annotated

import typer

from awm.errors import NexusError
from awm.secrecy import masked
from nexus import configuration
from service_interface.settings import LOG_LEVEL, variable_of

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_LOG_LEVEL = variable_of(LOG_LEVEL.name)
_COMMANDS = "demo node load copy backup restore serve location replay query conflate servers token"
for name in _COMMANDS.split():
    command = getattr(import_module(f"nexus.commands.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    elif name in configuration.SERVICES:
        app.command(cls=configuration.ServiceCommand)(configuration.with_shared_settings(command))
    else:
        app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"nexus {version('nexus-platform')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Nexus: one question, many spatial servers, one answer."""
    if context.invoked_subcommand not in configuration.SERVICES:
        configuration.take_shared_settings()


def _stop(number: int, _: FrameType | None) -> None:
    """End as an exception does, so that temporary files and child processes are cleaned up."""
    raise SystemExit(128 + number)


def main() -> None:
    """Run a command. A failure is one line on standard error, and status 1."""
    signal.signal(signal.SIGTERM, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a table may hold letters that the terminal's encoding lacks
    try:
        app(prog_name="nexus")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except NexusError as error:
        sys.exit(masked(f"nexus: {error}"))
    except OSError as error:
        sys.exit(masked(f"nexus: {error.filename}: {error.strerror}" if error.filename else f"nexus: {error}"))
    except MemoryError:
        sys.exit("nexus: out of memory")
    except Exception as error:
        if os.environ.get(_LOG_LEVEL, "").lower() == "debug":
            raise
        sys.exit(masked(f"nexus: {error!r}. This is a fault in Nexus; {_LOG_LEVEL}=debug shows where"))

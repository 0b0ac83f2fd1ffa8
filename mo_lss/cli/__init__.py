"""The `mo-lss` command: parse, call the library, print."""

from __future__ import annotations

import io
import os
import sys
import warnings

import typer

from mo_lss.cli import best, certify, check, fronts, reports, run, suites
from mo_lss.version import __version__


def _top(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Show the version and exit."),
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"mo-lss {__version__}" if version else context.get_help())
        raise typer.Exit


def make_app() -> typer.Typer:
    """The commands."""
    app = typer.Typer(
        help="Statistically certified Pareto fronts for multi-objective reinforcement learning.",
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(invoke_without_command=True)(_top)
    for command in (certify.certify, run.run_command(), check.check, run.exact, certify.verify):
        app.command()(command)
    app.command()(best.best)
    app.command("import")(fronts.import_front)
    for command in (suites.bench, reports.leaderboard, reports.plot):
        app.command()(command)
    app.command("list")(suites.list_targets)
    return app


def _say(kind: str, message: object) -> None:
    from mo_lss.results.text import one_line

    print(f"mo-lss: {kind}: {one_line(' '.join(str(message).split()))}", file=sys.stderr)


def _mistake(error: Exception) -> str | None:
    """The message of a user's mistake; None for any other exception."""
    if hasattr(error, "format_message"):  # the parser's own, whichever package provides it
        return str(error.format_message())
    from mo_lss.errors import InputError

    return str(error) if isinstance(error, InputError) else None


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for a refutation, 2 for a mistake."""
    # Strategies are run by our own threads; BLAS's would only get in their way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = make_app()(arguments, prog_name="mo-lss", standalone_mode=False) or 0
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    except Exception as error:
        message = _mistake(error)
        if message is None:
            raise
        _say("error", message)
        return 2
    if status == 130:
        print("mo-lss: interrupted", file=sys.stderr)
    return int(status)

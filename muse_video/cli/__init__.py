"""The `muse-video` command. Each command's file parses, calls the API and prints.

Heavy modules are imported inside the commands, so that `--help` answers at once.
"""

import os
import signal
import sys
import traceback
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

import muse_video
from muse_video.cli import compare, damage, listing, messages, repair, scan
from muse_video.cli.help_pages import Command
from muse_video.errors import describe

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command(cls=Command)(repair.repair)
app.command(cls=Command)(scan.scan)
app.command(cls=Command)(damage.damage)
app.command(cls=Command)(compare.compare)
app.command("list", cls=Command)(listing.list_all)


@app.callback(invoke_without_command=True)
def _before_any_command(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the versions in use.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
) -> None:
    """Repair damaged video, and write and compare error concealers."""
    if version:
        import av

        libraries = f"PyAV {av.__version__}, FFmpeg {av.ffmpeg_version_info}"
        print(f"muse-video {muse_video.__version__} ({libraries})")
        raise typer.Exit
    if not context.invoked_subcommand:
        print(context.get_help())
        raise typer.Exit(messages.UNUSABLE)


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    debug = "--debug" in arguments[:end]  # it may stand before or after the command
    arguments = [word for word in arguments[:end] if word != "--debug"] + arguments[end:]
    try:
        with messages.logging_to_stderr(debug):
            return app(arguments, prog_name="muse-video", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        if _follows_interrupt(error):  # as in clearing a progress bar, after a hang-up
            return _INTERRUPTED
        if debug:
            traceback.print_exc()
        usage = getattr(error, "format_message", None)
        messages.error(usage() if usage else describe(error))
        return messages.UNUSABLE


def _follows_interrupt(error: BaseException | None) -> bool:
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up, as for Ctrl-C
    hangup = getattr(signal, "SIGHUP", None)
    if hangup and signal.getsignal(hangup) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(hangup, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would only spin
    os.environ.setdefault("SVT_LOG", "1")  # or the AV1 encoder prints a page of settings
    if (status := run(sys.argv[1:])) != _INTERRUPTED:
        sys.exit(status)
    messages.error("interrupted")
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # a concealer may still be busy in another thread

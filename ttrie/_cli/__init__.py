"""The `ttrie` command."""

import os
import sys
from collections.abc import Sequence

from ttrie._cli import commands
from ttrie._cli.console import describe, notes_on_success, say
from ttrie._cli.parser import UsageError, parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Whatever goes wrong takes one line."""
    try:
        given = parse(sys.argv[1:] if arguments is None else arguments)
        with notes_on_success():
            getattr(commands, given.command)(given)
            sys.stdout.flush()
    except UsageError as error:
        say("error", str(error))
        return 2
    except KeyboardInterrupt:
        say("error", "interrupted; nothing was written")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("TTRIE_TRACEBACK"):
            raise
        say("error", describe(error))
        return 1
    return 0

"""The command line. Nothing heavy is imported until the arguments have been understood."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from .parser import BAD_INPUT, FAILED, INTERRUPTED, build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    options = build_parser().parse_args(arguments)
    try:
        from .commands import run

        return run(options)
    except KeyboardInterrupt:
        resume = "; the same command resumes" if getattr(options, "checkpoint", None) else ""
        print(f"switchspan: interrupted{resume}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Without this, Python complains again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"switchspan: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return BAD_INPUT
    except RuntimeError as error:
        print(f"switchspan: failed: {error}", file=sys.stderr)
        return FAILED

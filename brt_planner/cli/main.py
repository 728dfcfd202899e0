"""The entry point, and the one place where errors become exit codes."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from brt_planner.cli.exit_codes import exit_code
from brt_planner.cli.imports import uncollected
from brt_planner.errors import BrtError, InputError, PlanningError
from brt_planner.threads import use_one_blas_thread


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 for success, 1 for no plan or a failed check, 2 for bad input, 130 for Ctrl-C."""
    use_one_blas_thread()
    try:
        with uncollected():
            from brt_planner.cli.arguments import parser

        options = parser().parse_args(arguments)
        code = options.run(options)
        sys.stdout.flush()
        return code
    except PlanningError as error:
        print(f"brt: {error.code.name}: {error}", file=sys.stderr)
        return exit_code(error.code)
    except BrtError as error:
        print(f"brt: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("brt: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0

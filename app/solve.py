"""The solver as a program: arguments in, exit status out."""

import re
import sys
from collections.abc import Sequence
from time import perf_counter

from app.environment import prepare_process
from app.signals import StopSignals


def main(arguments: Sequence[str] | None = None) -> int:
    started, stop = perf_counter(), StopSignals()
    prepare_process()
    ours, petsc = split_arguments(sys.argv[1:] if arguments is None else arguments)

    from app.failure import exit_status, start_libraries

    def work() -> int:
        from app.arguments import solve_parser
        from app.job import run_job

        stop.stop_at_once()
        return run_job(solve_parser().parse_args(ours), stop, started)

    return exit_status(work) if start_libraries(petsc) else 2


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's. Those have one dash, and own the next word unless it is an option."""
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in arguments:
        is_petsc_option = bool(re.match(r"-[A-Za-z]", word)) and word != "-h"
        is_value = may_be_value and not re.match(r"-[-A-Za-z]", word)
        (petsc if is_petsc_option or is_value else ours).append(word)
        may_be_value = is_petsc_option
    return ours, petsc


if __name__ == "__main__":
    sys.exit(main())

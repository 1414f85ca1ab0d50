"""The paper's numerical results as a program: arguments in, exit status out."""

import sys
from collections.abc import Sequence

from app.cli.program import run_program


def main(arguments: Sequence[str] | None = None) -> int:
    return run_program("app.reproduction.job", arguments)


if __name__ == "__main__":
    sys.exit(main())

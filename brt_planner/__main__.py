"""`python -m brt_planner` is `brt`."""

import sys

from brt_planner.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

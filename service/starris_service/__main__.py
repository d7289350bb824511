"""`python -m starris_service` is the `starris` command."""

import sys

from starris_service.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m mo_lss` is the `mo-lss` command."""

import sys

from mo_lss.cli import main

if __name__ == "__main__":
    sys.exit(main())

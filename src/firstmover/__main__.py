"""`python -m firstmover`."""

import sys

from firstmover.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m rolandic`."""

import sys

from rolandic.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python train.py ...` is `rolandic train ...`."""

import sys

from rolandic.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

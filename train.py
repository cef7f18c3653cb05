"""Train a crowd simulator; the same as `necs train`."""

import sys

from necs.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

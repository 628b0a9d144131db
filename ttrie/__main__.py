"""`python -m ttrie` is the `ttrie` command."""

import sys

from ttrie._cli import main

if __name__ == "__main__":
    sys.exit(main())

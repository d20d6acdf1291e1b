"""``python -m mamlib`` is the ``mamlib`` command."""

import sys

from mamlib.cli import main

if __name__ == "__main__":
    sys.exit(main())

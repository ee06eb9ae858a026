"""`python -m hil`, for when the command is not on the PATH."""

import sys

from hil.cli import main

sys.exit(main())

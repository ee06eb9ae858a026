"""`python -m gateway`, for when the command is not on the PATH."""

import sys

from gateway.cli import main

sys.exit(main())

"""``python -m octlayers``."""

import sys

from octlayers.cli import main

sys.exit(main())

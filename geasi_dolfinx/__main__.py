"""``python -m geasi_dolfinx`` is the ``geasi`` command."""

import sys

from geasi_dolfinx.cli.main import main

sys.exit(main())

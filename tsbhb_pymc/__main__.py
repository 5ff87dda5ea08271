"""Run the command as ``python -m tsbhb_pymc``."""

from tsbhb_pymc.cli import main

raise SystemExit(main())

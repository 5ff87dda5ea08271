"""The ``tsbhb`` command: its flags, its commands and what it writes to the terminal."""

from tsbhb_pymc.cli.commands import main

__all__ = ["main"]

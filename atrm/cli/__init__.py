"""The command line. `commands` declares it, and the other modules do the work.

It may import any folder, and none imports it.
"""

from atrm.cli.commands import main

__all__ = ["main"]

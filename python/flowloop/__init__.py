"""Write a device driver for flowloop: subclass `Driver`, and call its `run`.

`flowloop.data` reads a database, `flowloop.analysis` makes a function an analysis of each run, and `flowloop.daemon`
gives plans to a running daemon.
"""

from .driver import Driver
from .values import Samples

__all__ = ["Driver", "Samples"]

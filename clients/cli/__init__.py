"""The `loopwarden` command.

A command's module imports what it runs inside its function, so that `--help` never loads NumPy.
"""

from .app import main

__all__ = ["main"]

"""Reading lifetimes from files, tables and lists."""

from bsjax.io.reader import read

__all__ = ["read"]

"""Checks that stop the reader where a table could mean something other than it was read as."""

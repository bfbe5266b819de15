"""From a file, a frame or a list to a table of named columns."""

"""Compiling, caching and batching, for single fits and for studies."""

"""Special functions and solvers. Nothing here knows of lifetimes."""

"""A compiler from the JAX program of one replicate to CPU code that runs several at once.

Each lane of a vector register holds one replicate, so every operation is vectorised, however small
its arrays. Each is also compiled once, where XLA copies it into every loop that reads it. So the
code is quicker both to compile and to run. Whatever this compiler lacks is left to XLA.

A jaxpr becomes a `graph` of scalar operations over loops (`interpreter`). Those are gathered into
loop nests and given memory (`schedule`), written as LLVM's language (`emit`), and compiled by LLVM
(`machine`).
"""

"""Control over how JAX traces, batches and compiles a function."""

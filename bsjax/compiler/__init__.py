"""A compiler from the JAX program of one replicate to CPU code that runs several at once.

A study is thousands of operations on very small arrays. XLA vectorises along an array's last axis,
which for a gradient has two or three elements, and it copies a cheap operation into every loop that
reads it. Here each lane of a vector register holds one replicate, so every operation is vectorised
however small its arrays are, and each operation is compiled once. The code is quicker both to
compile and to run.

The input is a jaxpr, the list of array operations (primitives) that JAX records when it traces a
function. `lowering.lower` takes it through the first four of these steps.

1. Interpret. `interpreter` applies a rule to each primitive. The rules, listed in `rules`, work on
   `tensor.Tensor`, a symbolic array whose arithmetic adds nodes to a `graph`. A node is one scalar
   operation repeated over a nest of loops, and it reads other nodes through an offset and strides,
   so slices, transposes and broadcasts cost nothing. The graph merges equal nodes, evaluates those
   with constant operands (`folding`), and puts each node outside any `while` or `scan` that it does
   not depend on.
2. Schedule. `schedule` orders the nodes that the results need, and gathers those with the same
   loops into kernels. Within a kernel, values pass from node to node in registers.
3. Lay out. `layout` gives each value that leaves its kernel a place in one block of working memory.
   An array's element there is a vector, with one number for each lane.
4. Emit. `kernels` writes each kernel as a function in LLVM IR, with loads and stores from `access`
   and arithmetic from `instructions`. `emit` adds the entry point, which copies a group of
   replicates into the lanes, calls the kernels, and copies the results out.
5. Compile and run. `machine` has LLVM turn the IR into an object file, links it into this process,
   and calls it on NumPy arrays.

All lanes execute the same instructions. So a loop runs until every lane has finished, and a `cond`
computes every branch and selects among the results (`control`). A program for a single replicate
fills its lanes with neighbouring positions of the innermost loop instead.

Lowering raises `graph.UnsupportedError` for a program that it cannot take, and
`bsjax.runtime.backends` then gives the whole program to XLA.
"""

"""Reading lifetimes from files, tables and lists.

`reader.read` takes these steps, of which `interpret` runs the second to the fifth.

1. `sources` turns a file, a frame or a list into a `table.Table` of named columns. It finds the
   format, the encoding, the separator and the header.
2. `layouts.layout` gives the columns their roles, such as `time`, `event` or `count`. It starts
   from the user's `options`, and fills in the rest from each column's name and a sample of its
   values, which `columns` describes.
3. `doubts` checks that no unused column could change what the times mean.
4. `columns` converts whole columns to times, states, causes and factors, and `cells` tells it what
   a single cell or name means. A row's state says whether it is a failure or how it is censored.
5. `layouts` combines the columns into a lower and an upper bound on each lifetime. After some last
   `doubts` about causes and repeated units, these become `Lifetimes`.

The reader does not guess between plausible meanings. Any step may raise `AmbiguousDataError` with
its readings, each of which is a set of options that would answer the question. `ambiguity.settle`
tries them all, and asks the user unless they give the same lifetimes.

`limits` bounds the size of the input, and `wording` spells flags and cells in messages.
`family_files` stands apart: it reads families from TOML.
"""

from bsjax.io.reader import read

__all__ = ["read"]

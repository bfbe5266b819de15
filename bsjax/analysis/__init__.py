"""The eager layer: it runs the pure methods on one data set and puts the results in words."""

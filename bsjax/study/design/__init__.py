"""From a spec to the cells of a study, and the methods that run in each."""

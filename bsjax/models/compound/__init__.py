"""Models whose law is made of other laws: a cure fraction, a threshold, causes, a mixture."""

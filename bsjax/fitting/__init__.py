"""From a request to a result, and saved fits."""

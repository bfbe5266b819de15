"""The families that are written in Python, most of them with a fast form of the likelihood."""

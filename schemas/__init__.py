"""Descriptors, options, results and the files that hold them."""

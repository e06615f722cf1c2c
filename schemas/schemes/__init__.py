"""One descriptor model for each scheme, grouped by family."""

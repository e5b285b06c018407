"""A module for each vendor's table, with a function `match` from a header to its `Layout`."""

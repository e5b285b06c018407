"""A module for each format of recording, with a function `read`."""

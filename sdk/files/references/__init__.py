"""Glucose readings in files. `reading` is the way in."""

"""Glucose readings, with a module for each vendor's layout. `reading` is the way in."""

"""Recordings, with a module for each format. `reading` is the way in."""

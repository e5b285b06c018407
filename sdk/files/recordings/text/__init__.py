"""Recordings in text files and workbooks. `reading` is the way in."""

"""A module for each program whose text files have a header of their own.

Its function `match` goes from the first lines and the file's name to a `Preamble`.
"""

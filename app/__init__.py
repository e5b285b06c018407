"""The command line and the web wizard. Not part of the Python API."""

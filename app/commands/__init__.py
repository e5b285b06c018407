"""One module per command group, each with a Typer `app`. Heavy imports stay inside functions."""

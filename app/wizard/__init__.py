"""The calibration wizard and daily display: a local page over the `calibration` workflow."""

"""Everything that goes back to the device."""

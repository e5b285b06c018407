"""Wire-level emulators. Their figures test the software, not accuracy in people."""

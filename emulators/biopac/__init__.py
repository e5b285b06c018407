"""Live BIOPAC: an AcqKnowledge server (`ndt`) and the hardware library (`bhapi`)."""

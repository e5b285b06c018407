"""Live BIOPAC: through AcqKnowledge (`ndt`), or straight to the unit (`bhapi`)."""

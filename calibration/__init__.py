"""Pairing with references, the day-1 workflow, profiles and the store."""

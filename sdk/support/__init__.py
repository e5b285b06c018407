"""What the rest needs of its surroundings: folders, limits, plug-ins, extras and processes."""

"""Planning a study from a pilot: what it would have found, and what a given effect needs."""

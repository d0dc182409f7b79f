"""Times to an event: the Cox family, and sums over its risk sets."""

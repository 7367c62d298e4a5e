"""What counted cycles do to a detail. It is worked out on reading, and needs neither numba nor scipy."""

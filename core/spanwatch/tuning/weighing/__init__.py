"""Learn a section's influence lines from traffic, and calibrate it with known trucks."""

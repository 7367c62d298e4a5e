"""The structure as a set of vibration modes."""

"""Find a structure's modes from its ambient vibration: NExT with ERA/DC."""

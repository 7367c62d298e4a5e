"""Settings files: how they are read and checked, and the site file itself."""

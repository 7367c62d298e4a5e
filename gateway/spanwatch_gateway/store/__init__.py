"""The SQLite store: one connection writes, any number read."""

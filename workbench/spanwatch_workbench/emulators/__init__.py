"""Play a record as an instrument would, byte for byte. Each emulator takes the time, and owns no socket."""

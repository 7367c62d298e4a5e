"""What each instrument says on the wire. These take bytes and the time, and own no socket."""

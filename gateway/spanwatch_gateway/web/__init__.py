"""This is the HTTP side of the gateway. It reads the store, and hands people's notes to the run loop to write."""

"""The HTTP side of the gateway. It only reads."""

"""What travels from a node to the gateway, and rests in the spool and the store. See docs/protocol.md."""

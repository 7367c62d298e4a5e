"""Set up a box as a gateway or a node, and look after it."""

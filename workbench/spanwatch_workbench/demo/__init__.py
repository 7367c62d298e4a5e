"""`spanwatch demo`: the whole system on one machine."""

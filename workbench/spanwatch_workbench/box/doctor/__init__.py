"""Check an installed box. It only reads and asks: no instrument is opened, and no node's name is used."""

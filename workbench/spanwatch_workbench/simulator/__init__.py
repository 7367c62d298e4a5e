"""A bridge under traffic, with known deflection."""

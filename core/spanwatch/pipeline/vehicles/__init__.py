"""Find the vehicles in the gauges' strain, and weigh them."""

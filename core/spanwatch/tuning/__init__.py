"""Find a site's noise, loads, gauge depths, filter settings and event levels from a record of ordinary traffic."""

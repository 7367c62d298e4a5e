"""Record files in, result tables out."""

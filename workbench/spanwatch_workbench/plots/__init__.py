"""Pictures, drawn with matplotlib and no screen."""

"""Settings: their schema, the files that hold them, and the parts they select by name."""

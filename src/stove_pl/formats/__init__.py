"""Every migration of a stored format, as a function on plain dicts. docs/formats.md describes today's formats."""

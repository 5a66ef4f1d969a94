"""Every migration of a stored format, as a function on plain dicts. docs/reference/formats.md has today's."""

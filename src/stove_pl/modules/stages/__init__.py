"""The built-in stages. Each file registers one, and all files here are imported."""

"""The built-in stages. All files here are imported, and those that `stages` can list register themselves."""

"""Results as tables, figures, animations and an HTML page."""

"""From tracks to motion: terms, the solver that steps them, and their identification. It never sees a frame."""

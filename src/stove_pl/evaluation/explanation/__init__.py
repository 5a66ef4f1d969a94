"""What a model says of the physics that it learned: its named laws in users' units, and probes of any dynamics."""

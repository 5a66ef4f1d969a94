"""The networks of the STOVE paper (Kossen et al., 2020), which the recipe `paper` composes."""

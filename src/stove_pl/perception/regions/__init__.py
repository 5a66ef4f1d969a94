"""The tracker `regions`, for games: connected components of flat colour, associated from frame to frame."""

"""System identification: choosing named terms for some tracks, and fitting their parameters."""

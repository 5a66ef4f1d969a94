"""Presets, overlays, sweeps and the SLURM template."""

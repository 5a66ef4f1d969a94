# The default recipe without its sprite: the detector learns from the SPNs alone.
recipe: no-sharpen
stages: [discover, dynamics]
model:
  observation: supair

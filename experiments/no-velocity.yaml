# The paper's second ablation: the state has no velocity, so the latents must carry all motion.
extends: paper
recipe: no-velocity
model:
  dynamics: {velocity: false}

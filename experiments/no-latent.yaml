# The paper's third ablation: the state has no unstructured latents. The network keeps its width.
extends: paper
recipe: no-latent
model:
  dynamics: {latents: 0}

# For `stove control`: the paper's model-free baseline, on images.
control: {method: ppo}
ppo: {observation: pixels}

# For `stove control`: the paper's model-free baseline, on the true positions and velocities.
control: {method: ppo}
ppo: {observation: state}

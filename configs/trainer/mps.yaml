accelerator: mps  # Apple's GPU

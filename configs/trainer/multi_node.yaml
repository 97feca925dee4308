# Start it with torchrun or srun, whose numbers of machines and ranks then apply.
accelerator: gpu
devices: auto
num_nodes: 2

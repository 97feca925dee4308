# Every GPU of this machine, a rank on each.
accelerator: gpu
devices: auto

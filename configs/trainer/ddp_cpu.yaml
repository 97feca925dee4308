# Two ranks on this machine, over loopback.
accelerator: cpu
devices: 2

"""Where a job runs: its processes, devices and threads."""

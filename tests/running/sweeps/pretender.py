"""A job that notes its GPUs and does not train. Apart from the tests, so it imports no torch."""

import json
import time
from dataclasses import dataclass
from unittest.mock import patch

from tsgan_lab.errors import TsganError
from tsgan_lab.running.sweeps import jobs


@dataclass(frozen=True)
class Pretender(jobs.Worker):
    """Travels to the launcher's processes, which a patch in this one would not reach."""

    def _run(self, job, place):
        with patch.object(jobs, "run_apart", self.pretend):
            super()._run(job, place)

    def pretend(self, job, ranks, place, cancelled, variables):
        note, begun = self.sweep / f"{self.attempt}_{job.config['seed']}", time.time()
        note.with_suffix(".begun").touch()
        # Jobs overlap, however slowly the launcher's processes start.
        while len([*self.sweep.glob(f"{self.attempt}*.begun")]) < self.side_by_side:
            assert time.time() < begun + 120
            time.sleep(0.05)
        time.sleep(0.1 + 0.1 * (job.config["seed"] % 3))
        gpus = variables["CUDA_VISIBLE_DEVICES"].split(",")
        note.with_suffix(".use").write_text(json.dumps([begun, time.time(), gpus, ranks]))
        if job.config["seed"] == 2:
            raise TsganError("out of memory")

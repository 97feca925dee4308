"""What the ranks of `test_launchers` do. Apart from the tests, so that a rank starts quickly."""

import os
import time
from unittest.mock import patch

import torch

from tsgan_lab import parallel
from tsgan_lab.running.interrupts import Listener, listening
from tsgan_lab.running.ranks import waiting
from tsgan_lab.running.ranks.devices import joined
from tsgan_lab.running.ranks.launchers import given_place


def variables(text):
    return patch.dict(os.environ, [each.split("=") for each in text.split()])


def with_variables(text, work, *arguments):
    with variables(text):
        work(*arguments)


def note_gpu(note, machine, gpus):
    with (
        patch("socket.gethostname", lambda: machine),
        patch("torch.cuda.device_count", lambda: gpus),
        patch("torch.distributed.is_nccl_available", lambda: False),
        patch("torch.cuda.set_device") as chosen,
        joined(given_place(), "gpu") as place,
    ):
        note.write_text(f"GPU {chosen.call_args[0][0]}, among {place.local_ranks}")


def wait_in_vain(note):
    meet = torch.distributed.init_process_group

    def announced(*arguments):
        note.touch()
        meet(*arguments)

    with (
        listening(Listener()),
        patch("torch.distributed.init_process_group", announced),
        joined(given_place(), "cpu"),
    ):
        pass


def exchange_or_stall(note):
    waiting._SECONDS_FOR_OTHERS = 0.3
    with listening(Listener(deferring=True)), joined(given_place(), "cpu"):
        note.touch()
        parallel.largest_over_ranks(0) if parallel.rank() == 0 else time.sleep(120)

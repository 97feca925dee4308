"""From the `train` command's arguments to a run."""

import os
from collections.abc import Sequence
from pathlib import Path

from omegaconf import OmegaConf

from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.folders import check_free, claim, fresh_folder


def launch(arguments: Sequence[str]) -> None:
    if "--cfg" in arguments:
        overrides = [argument for argument in arguments if "=" in argument]
        print(OmegaConf.to_yaml(plain(compose_config(overrides))))
        return
    composed = compose_config(arguments)
    config = plain(composed)
    if config["data"]["path"] is not None:  # so that the run finds its data from any folder
        config["data"]["path"] = os.path.abspath(Path(str(config["data"]["path"])).expanduser())
    wanted = Path(str(composed.hydra.run.dir)).expanduser()
    named = any(argument.startswith("hydra.run.dir=") for argument in arguments)
    if named:
        check_free(wanted)

    def open_folder() -> Path:
        folder = wanted if named else fresh_folder(wanted)
        claim(folder, config, arguments)
        return folder

    from tsgan_lab.running.run import run

    run(config, open_folder)

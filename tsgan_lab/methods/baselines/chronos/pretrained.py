"""Find and run a network of Chronos-2's architecture.

It is held here by reference, and not by the sampler, which would copy and save its 478 MB. Only its
config and safetensors are read, into a fixed class: no code comes with the weights.
"""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.data.download import is_offline
from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import preserved_streams

DEFAULT = "amazon/chronos-2"
_FILES = ("config.json", "model.safetensors")
_BATCH_TOKENS = 4000  # patches in one call of the network, which bounds the memory


def fetch(name: str) -> str:
    """Make sure that the weights are here, and return their revision. A folder has none."""
    folder = _folder(name, None, download=True)
    return "" if Path(name).expanduser().is_dir() else folder.name


def quantiles(name: str, revision: str, past: Tensor, future: Tensor) -> tuple[Tensor, Tensor]:
    """The network's levels [level], and its quantiles [group, series, step, level].

    Args:
        name: A hub name or a folder.
        revision: As `fetch` returned it.
        past: [group, series, row], with NaN for gaps. The series of a group read each other.
        future: [group, series, step]: a known covariate's values, and NaN for any other series.
    """
    network = _network(name, revision, past.device)
    (groups, series, rows), steps = past.shape, future.shape[2]
    patch = network.chronos_config.output_patch_size
    future = pad(future, (0, -steps % patch), value=torch.nan)
    # Histories of a like length go together, so that a batch has few empty rows in front.
    starts = (~past.isnan()).any(1).byte().argmax(1)
    waiting, levels = starts.argsort(stable=True), network.quantiles.float()
    result = past.new_empty(groups, series, steps, len(levels))
    while len(waiting):
        start = int(starts[waiting[0]])
        count = max(1, _BATCH_TOKENS * patch // (series * (rows - start + future.shape[2])))
        batch, waiting = waiting[:count], waiting[count:]
        with torch.no_grad(), torch.autocast(past.device.type, enabled=False):
            output = network(
                context=past[batch, :, start:].flatten(0, 1),
                future_covariates=future[batch].flatten(0, 1),
                group_ids=batch.repeat_interleave(series),
                num_output_patches=future.shape[2] // patch,
            )
        result[batch] = output.quantile_preds[..., :steps].mT.unflatten(0, (-1, series))
    return levels, result


@lru_cache(maxsize=2)
def _network(name: str, revision: str, device: torch.device) -> Any:
    # The name may come from a saved model, which must not choose what is downloaded.
    folder = _folder(name, revision or None, download=name == DEFAULT)
    from chronos import Chronos2Model

    try:
        with preserved_streams(torch.device("cpu")):
            network = Chronos2Model.from_pretrained(
                folder, use_safetensors=True, attn_implementation="sdpa", dtype=torch.float32
            )
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise TsganError(
            f"{name} is no model of Chronos-2's architecture ({error}). Set "
            f"model.generator.pretrained={DEFAULT}, or another of its kind."
        ) from None
    return network.to(device).eval()


def _folder(name: str, revision: str | None, download: bool) -> Path:
    if find_spec("chronos") is None:
        raise TsganError(
            "This model needs the extra `chronos`. Install it with: pip install "
            f"'tsgan-lab[chronos]'. The first use then downloads {name}."
        )
    folder, cause = Path(name).expanduser(), "it is not in that folder"
    if not folder.is_dir():
        from huggingface_hub import snapshot_download

        cause = "TSGAN_OFFLINE forbids a download" if download else "it is not in the cache"
        for local in (True, False) if download and not is_offline() else (True,):
            try:
                found = snapshot_download(
                    name, revision=revision, allow_patterns=list(_FILES), local_files_only=local
                )
            except Exception as error:  # the hub's client raises those of several libraries
                cause = cause if local else str(error).partition("\n")[0]
                continue
            if _is_whole(folder := Path(found)):
                break
    if not _is_whole(folder):
        pinned = f" --revision {revision}" if revision else ""
        raise TsganError(
            f"The pre-trained model {name!r} is not here: {cause}. Fetch it with `hf download "
            f"{name}{pinned}`, or set model.generator.pretrained to a folder with its "
            f"{' and '.join(_FILES)}."
        )
    return folder


def _is_whole(folder: Path) -> bool:
    return all((folder / file).is_file() for file in _FILES)

"""A model on disk: plain values in model.json, arrays in weights.safetensors."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.torch
import torch
from torch import Tensor, nn

from tsgan_lab import __version__
from tsgan_lab.data.collection import Collection
from tsgan_lab.data.grid import Grid, date_range
from tsgan_lab.data.members.schema import Schema
from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.data.rules import Rules
from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.chain import Chain
from tsgan_lab.data.windows import Shape
from tsgan_lab.data.writing import put_in_place, replacing
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.members import NO_SERIES, FittedPanel, build_sampler
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import load_weights
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.models import migrate_model, migrate_rules
from tsgan_lab.randomness import PrivateInitialisation, seeded
from tsgan_lab.registry import naming_missing_plugins

_DESCRIPTION = "model.json"
_WEIGHTS = "weights.safetensors"
_DIGEST_LENGTH = 16  # characters of the weights' hash in the name under which they wait
_PREPROCESSOR_ARRAYS = ("train_range", "bounds", "covariate_moments")
_OPTIONAL_ARRAYS = ("known_range", "skips")


def save(fitted: Fitted | FittedPanel, folder: Path) -> None:
    if isinstance(fitted, Fitted):
        description, tensors = _serialise_whole(fitted)
    else:
        schema = fitted.sampler.schema.model_dump(mode="json")
        description = {"name": fitted.name, "generator": fitted.generator, "schema": schema}
        tensors = _weights_of(fitted.sampler)
    weights = safetensors.torch.save(tensors)
    digest = hashlib.sha256(weights).hexdigest()
    description = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        **description,
        "weights_sha256": digest,
    }
    _refuse_foreign_files(folder)
    # Replacing the description is the one step that switches from an earlier model to this one.
    # Until then its weights wait under another name, where `load` finds them too.
    with replacing(folder / _DESCRIPTION) as text, replacing(_staged(folder, digest)) as binary:
        text.write_text(json.dumps(description, indent=2, ensure_ascii=False), encoding="utf-8")
        binary.write_bytes(weights)
    put_in_place(_staged(folder, digest), folder / _WEIGHTS)
    for left_over in folder.glob(_staged(folder, "?" * _DIGEST_LENGTH).name):  # by a killed save
        left_over.unlink()


def _staged(folder: Path, digest: str) -> Path:
    return folder / f"weights.{digest[:_DIGEST_LENGTH]}.safetensors"


def _refuse_foreign_files(folder: Path) -> None:
    """Other libraries call their models model.json too. A damaged file may be written over."""
    with suppress(OSError, json.JSONDecodeError, UnicodeDecodeError):
        if "weights_sha256" not in json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8")):
            raise TsganError(
                f"{folder} holds another program's {_DESCRIPTION}. Name another folder."
            )


def _weights_of(sampler: nn.Module) -> dict[str, Tensor]:
    # Cloned one by one: cuDNN packs recurrent weights into one buffer, which safetensors refuses.
    return {
        f"generator.{name}": tensor.cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in sampler.state_dict().items()
    }


def _serialise_whole(fitted: Fitted) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Of the description of `fitted.earlier`, only what differs is stored."""
    index = fitted.tail.index
    model_description, tensors = _serialise(fitted)
    tensors["tail"] = torch.from_numpy(np.array(fitted.tail.to_numpy(), order="C"))
    earlier = None
    if fitted.earlier is not None:
        earlier, more = _serialise(fitted.earlier)
        earlier = {key: value for key, value in earlier.items() if value != model_description[key]}
        tensors |= {f"earlier.{name}": tensor for name, tensor in more.items()}
    timed = isinstance(index, pd.DatetimeIndex)
    description = {
        "plugins": _plugins(fitted),
        **model_description,
        "earlier": earlier,
        "tail_columns": list(fitted.tail.columns[len(fitted.preprocessor.columns) :]),
        "tail_start": index[0].isoformat() if timed else int(index[0]),
        "tail_step": index.unit if timed else int(index[1] - index[0]),
        "shared": fitted.shared,
    }
    return description, tensors


def _plugins(fitted: Fitted) -> list[str]:
    """The plugins that the model needs. They are stored only so that `load` can name one."""
    transforms = (spec["name"] for spec in fitted.preprocessor.chain.specs)
    return sorted(
        {*GENERATORS.packages(fitted.generator["name"]), *TRANSFORMS.packages(*transforms)}
    )


def _serialise(fitted: Fitted) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Split a model into plain values and named tensors, without its `tail` or `earlier`."""
    preprocessor = fitted.preprocessor
    arrays = {name: getattr(preprocessor, name) for name in _PREPROCESSOR_ARRAYS}
    optional = {name: getattr(preprocessor, name) for name in _OPTIONAL_ARRAYS}
    optional["spread"] = fitted.spread
    arrays |= {name: array for name, array in optional.items() if array is not None}
    if preprocessor.rules is not None:
        arrays |= {f"rules.{name}": array for name, array in vars(preprocessor.rules).items()}
    for number, step in enumerate(preprocessor.chain.steps):
        arrays |= {f"transform.{number}.{name}": array for name, array in step.fitted.items()}
    tensors = {name: torch.from_numpy(np.array(a, order="C")) for name, a in arrays.items()}
    tensors |= _weights_of(fitted.sampler)
    description = {
        "name": fitted.name,
        "generator": fitted.generator,
        "shape": asdict(fitted.sampler.shape),
        "columns": preprocessor.columns,
        "grid": asdict(preprocessor.grid),
        "holidays": preprocessor.holidays,
        "known_covariates": preprocessor.known_covariates,
        "past_covariates": preprocessor.past_covariates,
        "levels": dict(preprocessor.levels),
        "collection": preprocessor.collection and asdict(preprocessor.collection),
        "transforms": preprocessor.chain.specs,
        "reading": fitted.reading,
        "learnt_rows": fitted.learnt_rows,
    }
    return description, tensors


def load(folder: Path) -> Fitted:
    """As `load_any`, for a caller who needs a model of series."""
    fitted = load_any(folder)
    if isinstance(fitted, FittedPanel):
        raise TsganError(NO_SERIES.format(name=fitted.name))
    return fitted


def load_any(folder: Path) -> Fitted | FittedPanel:
    """Open a model folder or a run folder, and migrate a model of an older format."""
    if not (folder / _DESCRIPTION).is_file() and (folder / "model").is_dir():
        folder = folder / "model"
    if not (folder / _DESCRIPTION).is_file():
        unfinished = (folder / ".hydra").is_dir()
        remedy = (
            f"The run has not finished: continue it with train resume={folder}."
            if unfinished
            else "Name a finished run's folder, or one that model.save wrote."
        )
        raise TsganError(f"There is no saved model in {folder}. {remedy}")
    try:
        description = json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8"))
        if description["format_version"] > FORMAT_VERSION:
            raise TsganError(
                f"The model in {folder} has format version {description['format_version']}, and "
                f"this tsgan_lab reads up to {FORMAT_VERSION}. Upgrade tsgan_lab."
            )
        staged = _staged(folder, re.sub(r"\W", "", description["weights_sha256"]))
        weights = (staged if staged.is_file() else folder / _WEIGHTS).read_bytes()
        if hashlib.sha256(weights).hexdigest() != description["weights_sha256"]:
            raise ValueError(f"{_WEIGHTS} is truncated, or is another model's")
        with naming_missing_plugins(description.get("plugins", ()), f"the model in {folder}"):
            tensors = safetensors.torch.load(weights)
            if "schema" in description:
                return _rebuild_panel(description, tensors)
            return _rebuild(*migrate_model(description, tensors))
    except TsganError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = f"{_DESCRIPTION} lacks {error}" if isinstance(error, KeyError) else error
        raise TsganError(
            f"The model in {folder} is damaged ({cause}). Copy the whole folder again, or retrain."
        ) from None


def _rebuild_panel(description: dict[str, Any], tensors: dict[str, Tensor]) -> FittedPanel:
    with PrivateInitialisation():
        sampler = build_sampler(description["generator"], Schema(**description["schema"]))
    sampler.load_state_dict({name.removeprefix("generator."): t for name, t in tensors.items()})
    return FittedPanel(description["name"], description["generator"], sampler.eval())


def _rebuild(description: dict[str, Any], tensors: dict[str, Tensor]) -> Fitted:
    def under(prefix: str) -> dict[str, Tensor]:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    earlier = None
    if description["earlier"] is not None:
        before = description | description["earlier"] | {"earlier": None}
        earlier = _rebuild(before, under("earlier.") | {"tail": tensors["tail"]})
    sizes = description["shape"].items()
    shape = Shape(**{k: tuple(v) if isinstance(v, list) else v for k, v in sizes})  # type: ignore[arg-type]
    rules = {name: tensor.numpy() for name, tensor in under("rules.").items()}
    # Initialising the weights must not move the caller's random state. A plugin may draw anyhow.
    is_plugin = bool(GENERATORS.packages(description["generator"]["name"]))
    with seeded(0) if is_plugin else PrivateInitialisation():
        sampler = GENERATORS.build(description["generator"], "generator", shape)
    load_weights(sampler, under("generator."))
    chain = Chain(description["transforms"])
    for number, step in enumerate(chain.steps):
        step.fitted = {name: t.numpy() for name, t in under(f"transform.{number}.").items()}
    preprocessor = Preprocessor(
        columns=tuple(description["columns"]),
        grid=Grid(**description["grid"]),
        seasons=shape.seasons,
        holidays=description["holidays"],
        known_covariates=tuple(description["known_covariates"]),
        past_covariates=tuple(description["past_covariates"]),
        chain=chain,
        rules=Rules(**migrate_rules(rules)) if rules else None,
        collection=description["collection"] and Collection(**description["collection"]),
        levels=description["levels"],
        **{name: tensors[name].numpy() for name in _PREPROCESSOR_ARRAYS},
        **{name: tensors[name].numpy() for name in _OPTIONAL_ARRAYS if name in tensors},
    )
    values = tensors["tail"].numpy()
    index = _tail_index(description, preprocessor.grid, len(values))
    return Fitted(
        name=description["name"],
        generator=description["generator"],
        sampler=sampler.eval(),
        preprocessor=preprocessor,
        tail=pd.DataFrame(values, index, [*preprocessor.columns, *description["tail_columns"]]),
        spread=tensors["spread"].numpy() if "spread" in tensors else None,
        reading=description["reading"],
        learnt_rows=description["learnt_rows"],
        earlier=earlier,
        shared=description.get("shared", False),
    )


def _tail_index(description: dict[str, Any], grid: Grid, rows: int) -> pd.Index:
    """Rebuild the tail's index. For dated rows, `tail_step` holds the time unit, such as "ns"."""
    start, step = description["tail_start"], description["tail_step"]
    if grid.freq is None:
        return pd.RangeIndex(start, start + rows * step, step)
    first = pd.Timestamp(start)
    first = first.tz_convert(grid.timezone) if grid.timezone else first
    return date_range(first, periods=rows, freq=grid.freq, unit=step)

"""A run's settings and results: as text, as scalars, and on the HParams page."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import OmegaConf
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.verdict import number, score_table
from tsgan_lab.running.config import GROUPS, Config, flatten
from tsgan_lab.running.folders import validation_realism
from tsgan_lab.running.job import INCIDENTAL, among

_TEXT_WIDTH = 100  # characters; TensorBoard does not wrap a code block


@dataclass(frozen=True)
class Trial:
    """What tells a run from others on the HParams page."""

    name: str  # of its folder
    overrides: Sequence[str]  # as typed
    swept: Sequence[str] | None  # those that its sweep varies; None outside a sweep


def shown_settings(config: Config) -> dict[str, Any]:
    shown = {key: config[key] for key in ("seed", "model", "loss", "trainer")}
    shown["data"] = {key: config["data"][key] for key in ("name", "missing")}
    return {key: _plain(value) for key, value in flatten(shown).items()}


def log_config(loggers: Sequence[Logger], config: Config, step: int) -> None:
    """The loggers' own settings are left out, as a tracking address may hold a password."""
    shown = {key: value for key, value in config.items() if key != "logger"}
    text = OmegaConf.to_yaml(shown)
    for logger in loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.experiment.add_text("2 config", _verbatim(text), step)


def log_result(
    loggers: Sequence[Logger],
    config: Config,
    metrics: dict[str, Any],
    evidence: Evidence | None,
    trial: Trial,
) -> None:
    """Log the final scores and checks. TensorBoard also gets the verdict and a row of HParams."""
    scores, step = _final_scores(metrics), metrics["run"]["steps"]
    checks = {
        f"checks/{key}": value
        for key, value in flatten(metrics["checks"]).items()
        if isinstance(value, float)
    }
    for logger in loggers:
        if not isinstance(logger, TensorBoardLogger):
            logger.log_metrics(scores | checks, step)
            continue
        # Each is a chart of one dot, so they share one group, which starts folded.
        logger.log_metrics(scores | {f"result/{tag}": v for tag, v in checks.items()}, step)
        logger.experiment.add_text("1 verdict", _verbatim(_verdict(metrics, evidence)), step)
        for summary in _hparams(config, trial, list(scores)):
            logger.experiment._get_file_writer().add_summary(summary, step)


def _final_scores(metrics: dict[str, Any]) -> dict[str, float]:
    name = metrics["run"]["model"]
    scores = {"result/validation_realism": validation_realism(metrics)}
    for split, kinds in (("validation", ["horizon"]), ("test", ["horizon", "one_step"])):
        for kind in kinds if name in metrics[split] else []:
            for key in ("crps", "coverage_90"):
                tag = f"result/{split}_{'one_step_' if kind == 'one_step' else ''}{key}"
                scores[tag] = metrics[split][name][kind][key]
    return {tag: float(score) for tag, score in scores.items() if score is not None}


def _verdict(metrics: dict[str, Any], evidence: Evidence | None) -> str:
    parts = [textwrap.fill(each, _TEXT_WIDTH) for each in metrics["verdict"] + metrics["warnings"]]
    if evidence is not None and evidence.scores:
        parts.append(score_table(evidence).map(number).to_string())
    return "\n\n".join(parts)


def _verbatim(text: str) -> str:
    """A Markdown code block, in which a column's name cannot become a link or a tag."""
    return "\n".join(f"    {line}" for line in text.splitlines())


def _hparams(config: Config, trial: Trial, scores: list[str]) -> list[Any]:
    """The summaries of one row of HParams, and of the page's columns.

    TensorBoard takes the columns from any one run, and shows first those marked as differing. In a
    sweep they are the swept keys alone, so that each axis of the parallel coordinates is one.
    """
    # Imported here, so that a run without TensorBoard does not wait for it.
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2

    typed, swept = _chosen(config, trial.overrides), _chosen(config, trial.swept or ())
    values = shown_settings(config) | typed | swept
    row = plugin_data_pb2.SessionStartInfo()
    if swept:  # rows of the same name would be averaged
        row.group_name = f"{' '.join(trial.swept or ())} ({trial.name})"
    page = api_pb2.Experiment()
    for tag in scores:
        title = tag.removeprefix("result/").replace("coverage_90", "90 %").replace("_", " ")
        page.metric_infos.add(name={"tag": tag}, display_name=title)
    for key, value in values.items():
        if isinstance(value, bool | str):
            row.hparams[key].string_value, kind = str(value), api_pb2.DATA_TYPE_STRING
        else:
            row.hparams[key].number_value, kind = value, api_pb2.DATA_TYPE_FLOAT64
        if key in (swept or values):
            differs = key in (*typed, "model.name", "data.name", "seed")
            page.hparam_infos.add(name=key, type=kind, differs=differs)
    end = plugin_data_pb2.SessionEndInfo(status=api_pb2.STATUS_SUCCESS)
    parts = {
        metadata.EXPERIMENT_TAG: {"experiment": page},
        metadata.SESSION_START_INFO_TAG: {"session_start_info": row},
        metadata.SESSION_END_INFO_TAG: {"session_end_info": end},
    }
    summaries = []
    for tag, part in parts.items():
        content = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(**part))
        summaries.append(Summary(value=[Summary.Value(tag=tag, metadata=content)]))
    return summaries


def _chosen(config: Config, overrides: Sequence[str]) -> dict[str, Any]:
    """Each override's value in the config; or as typed, if it names a file or a whole node."""
    flat = flatten(config)
    pairs = (each.lstrip("+").partition("=") for each in overrides if not each.startswith("~"))
    return {
        key: text if key in GROUPS else _plain(flat.get(key, text))
        for key, _, text in pairs
        if not among(key, (*INCIDENTAL, "hydra"))
    }


def _plain(value: object) -> int | float | str:
    return value if isinstance(value, int | float | str) else str(value)

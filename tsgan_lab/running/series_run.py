"""A run of a model of series: train it, and backtest it beside the baselines."""

from dataclasses import replace

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.sharing.utility import find_target
from tsgan_lab.inference import storage
from tsgan_lab.inference.windows import WindowSampler
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.sharing import sharing_sections, unmeasured
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.datasets import load_run_dataset
from tsgan_lab.running.scoring import twins
from tsgan_lab.running.scoring.backtesting import assemble_baselines, judge, publish
from tsgan_lab.running.stages import Run
from tsgan_lab.running.trainer.dashboard.board import Dashboard


class SeriesRun(Run[TrainingSetup]):
    def assemble(self, fingerprint: str | None) -> TrainingSetup:
        settings = self.settings
        dataset = load_run_dataset(settings.data, settings.seed, fingerprint)
        self.check_data(dataset.fingerprint)
        settings.evaluation.test_origins(dataset, dataset.horizon)  # refuses an empty test
        setup = assemble(settings, dataset)
        # Only a model that is meant for synthetic data has its privacy measured.
        self.is_synthetic = dataset.collection is not None and (
            isinstance(setup.fitted.sampler, WindowSampler)
            or settings.report.sections.get("realism") is not None
        )
        if settings.evaluation.target is not None:
            if dataset.collection is None or not self.is_synthetic:
                raise TsganError(
                    "evaluation.target needs synthetic members. Use model=panel, or "
                    "model=windowgan on a collection; or leave it out."
                )
            find_target(settings.evaluation.target, list(dataset.collection.attributes))
        fitting.log_value_rules(setup)
        fitting.warn_of_unread_covariates(setup)
        fitting.warn_of_training_outliers(setup)
        return setup

    def prepare(self) -> None:
        super().prepare()
        with self.clock.lap("baselines"):
            self.baselines = assemble_baselines(self.settings, self.setup.dataset)

    def train_and_score(self) -> None:
        settings, clock, setup, baselines = self.settings, self.clock, self.setup, self.baselines
        closed_forms = [each.fitted for each in baselines if each.method is None]
        dashboard = Dashboard(setup, self.loggers, closed_forms, self.in_sweep)
        with clock.lap("training"):
            self.train(dashboard)
            trained = fitting.finish(setup)
            saved = fitting.model_to_save(setup, trained)
        if setup.method is None:  # a closed form is simply fitted again
            parallel.from_rank_zero(lambda: self.files.write({"global_step": 0}))
        parallel.from_rank_zero(lambda: storage.save(saved, self.folder / "model"))
        with clock.lap("baselines"):
            fitted = [fitting.train(baseline).fitted for baseline in baselines]
            for baseline, trained_baseline in zip(baselines, fitted, strict=True):
                if baseline.method is not None:
                    dashboard.add_baseline(trained_baseline)
        with clock.lap("backtest"):
            validation = fitting.validation_backtest(setup)
            self.results = judge(settings, setup.dataset, trained, fitted, validation)
        self.sharing: dict[str, Section] = {}
        if self.is_synthetic:
            with clock.lap("privacy"):
                self.sharing = self._sharing_sections()

    def _sharing_sections(self) -> dict[str, Section]:
        try:
            sides = twins.window_twin(self.settings, self.setup.dataset)
        except TsganError as error:
            return {"privacy": unmeasured(str(error))}
        return sharing_sections(sides, twins.METHOD, self.settings.evaluation.target)

    def report(self) -> None:
        method = self.setup.method
        evidence = replace(self.results.evidence, curves=method.record.curves if method else {})
        results = replace(self.results, evidence=evidence)
        metrics = publish(
            self.folder, self.settings, results, self.facts(), self.clock, self.sharing
        )
        if "realism" in metrics["checks"]:
            self.close(metrics, evidence, "simulate", "windows=3000", "output=windows.parquet")
        else:
            self.close(metrics, evidence, "forecast", "plot=fan.png")

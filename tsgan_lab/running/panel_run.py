"""A run of a model of whole members: train it on all, and judge a twin on held-out ones."""

from pathlib import Path

import pandas as pd

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.sharing.utility import find_target
from tsgan_lab.inference import storage
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.members import member_sections, rules_section
from tsgan_lab.report.page import write_page
from tsgan_lab.report.sharing import unmeasured
from tsgan_lab.running.datasets import load_members
from tsgan_lab.running.panel import PanelSetup, assemble_panel
from tsgan_lab.running.scoring import twins
from tsgan_lab.running.scoring.backtesting import library_versions, write_metrics
from tsgan_lab.running.stages import Run
from tsgan_lab.running.trainer.dashboard.board import Charts


class PanelRun(Run[PanelSetup]):
    def assemble(self, fingerprint: str | None) -> PanelSetup:
        self.table = load_members(self.settings.data)
        self.check_data(self.table.fingerprint)
        if self.settings.evaluation.target is not None:
            find_target(self.settings.evaluation.target, self.table.attributes)
        return assemble_panel(self.settings, self.table)

    def train_and_score(self) -> None:
        with self.clock.lap("training"):
            self.train(Charts(self.setup.method, self.loggers, self.in_sweep))
        fitted = self.setup.finished()
        parallel.from_rank_zero(lambda: storage.save(fitted, self.folder / "model"))
        with self.clock.lap("privacy"):
            try:
                audit = twins.panel_twin(self.settings, self.table)
            except TsganError as error:
                self.sections = {"privacy": unmeasured(str(error))}
                return
            target = self.settings.evaluation.target
            self.sections = member_sections(audit, fitted.name, twins.METHOD, target)
            self.sections["members"].metrics["validation"] = audit.classifier.score  # for a sweep

    def report(self) -> None:
        settings, table, sections = self.settings, self.table, self.sections
        name, data = settings.model.name, Path(settings.data["path"]).name
        run = {"model": name, "data": data, "seed": settings.seed, **self.facts()}
        facts = {key.replace("_", " "): value for key, value in run.items() if value is not None}
        about = Section("About this run", [pd.Series(facts, dtype=object).to_frame("")])
        shown = [*sections.values(), rules_section(self.setup.fitted.sampler.schema), about]
        verdict = [sentence for section in shown for sentence in section.verdict]
        sizes = f"{table.count:,} members in {len(table.frame):,} rows. This page shows real ones."
        write_page(self.folder / "report.html", f"{name} on {data}", sizes, verdict, shown)
        metrics = {
            "run": run,
            "data": {
                "simulated": False,
                "fingerprint": table.fingerprint,
                "rows": len(table.frame),
                "members": table.count,
                "horizon": None,
                "train_end": len(table.frame),
                "columns": list(table.frame),
            },
            "verdict": verdict,
            "warnings": [],
            "timings": self.clock.readings(),
            "versions": library_versions(),
            "test": {},
            "validation": {},
            "checks": {key: section.metrics for key, section in sections.items()},
            "origins": {"validation": [], "test": []},
        }
        write_metrics(self.folder, metrics)
        print("\n".join([*verdict, f"\nReport: {self.folder / 'report.html'}"]))
        self.close(metrics, None, "simulate", f"members={table.count}", "output=members.csv")

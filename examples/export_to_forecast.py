"""From an export, with its decimal commas, gaps and clock change, to tomorrow's scenarios.

python examples/export_to_forecast.py [key=value …]
"""

import sys
from pathlib import Path

import tsgan_lab

export = Path(__file__).with_name("simulated_export.csv")
frame = tsgan_lab.read_series(export, timezone="Europe/Berlin")
model = tsgan_lab.fit(frame, horizon=24, overrides=["data.holidays=DE", *sys.argv[1:]])
model.save("load-model")

forecast = model.forecast(paths=500)
forecast.quantiles([0.05, 0.5, 0.95]).to_csv("bands.csv")
forecast.plot("Load [MWh]").figure.savefig("fan.png", bbox_inches="tight")
print(f"The load passes 1100 MWh in {forecast.chance_above(1100)['Load [MWh]']:.0%} of the paths.")
print("Wrote load-model/, bands.csv and fan.png")

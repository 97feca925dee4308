"""From a table to synthetic days, and a report on whether they pass for real.

python examples/table_to_synthetic.py [key=value …]
"""

import subprocess
import sys
from pathlib import Path

import tsgan_lab

export = Path(__file__).with_name("simulated_export.csv")
frame = tsgan_lab.read_series(export, timezone="Europe/Berlin")
model = tsgan_lab.fit(frame, "windowgan", horizon=24, overrides=sys.argv[1:])
model.windows(1000).to_frame().to_parquet("synthetic.parquet")

# The same command judges any other tool's file.
judge = [f"input={export}", "data.timezone=Europe/Berlin", "synthetic=synthetic.parquet"]
subprocess.run([sys.executable, "-m", "tsgan_lab.evaluate", *judge, "output=realism"], check=True)

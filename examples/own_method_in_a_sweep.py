"""A method of one's own beside a paper's, over two seeds, and the table that compares them.

pip install ./examples/tiny_gan
python examples/own_method_in_a_sweep.py [key=value …]
"""

import subprocess
import sys

if __name__ == "__main__":
    sweep = ["-m", "model=tiny,forgan", "seed=0,1", "hydra.sweep.dir=contest", *sys.argv[1:]]
    subprocess.run([sys.executable, "-m", "tsgan_lab.train", *sweep], check=True)
    subprocess.run(
        [sys.executable, "-m", "tsgan_lab.compare", "contest", "output=contest.csv"], check=True
    )

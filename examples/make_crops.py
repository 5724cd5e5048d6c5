"""Write crops.csv, the simulated field trial that the README fits."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, n = np.random.default_rng(3), 60
table = pd.DataFrame(
    {
        "plot": [f"plot {number}" for number in range(1, n + 1)],
        "rain": rng.normal(600, 80, n).round(),
        "nitrogen": rng.normal(120, 25, n).round(),
        "soil": rng.choice(["clay", "loam", "sand"], n),
    }
    | {f"sensor{number}": rng.normal(50, 10, n).round(1) for number in range(1, 21)}
)
harvest = 0.008 * table.rain + 0.03 * table.nitrogen - 1.5 * (table.soil == "sand")
harvest += rng.normal(0, 0.3, n)
# Two slipped decimal points, and a flooded plot.
harvest[[6, 22, 40]] *= [10, 0.1, 0.5]
table.assign(harvest=harvest.round(2)).to_csv(Path(__file__).with_name("crops.csv"), index=False)

"""R's glmnet on the tuned workloads, where Rscript has it."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from rpjax.datasets import simulate

_PROGRAM = """
args <- commandArgs(TRUE); n <- as.integer(args[2]); p <- as.integer(args[3])
table <- matrix(readBin(args[1], "double", n * (p + 1)), n, byrow = TRUE)
x <- table[, -1]; y <- table[, 1]
run <- function() glmnet::cv.glmnet(x, y, nfolds = 5, nlambda = 50, lambda.min.ratio = 0.05)
invisible(run())
cat(median(replicate(5, system.time(run())[["elapsed"]])))
"""


def is_available():
    check = ["Rscript", "-e", "library(glmnet)"]
    return (
        bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0
    )


def seconds(n, p):
    data = simulate(n, p)
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "table.bin"), Path(folder, "time.R")
        np.column_stack([data.y, data.X]).tofile(table)
        script.write_text(_PROGRAM)
        command = ["Rscript", str(script), str(table), str(n), str(p)]
        return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)

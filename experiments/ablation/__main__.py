"""Turn each mechanism off in turn, and count the cases that get worse and better without it."""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import rpjax
from experiments.ablation.suites import BY_SUPPORT, REAL, trials
from experiments.output import markdown, write_text

ROOT = Path(__file__).parents[2]
CONFIG, PACKAGE = ROOT / "configs" / "ablation.toml", Path(rpjax.__file__).parent
# A case has changed if its error has, by this factor.
_NOTABLE = 1.03


def read_mechanisms(path=CONFIG):
    return tomllib.loads(Path(path).read_text(encoding="utf-8"))


def edited(cuts):
    """The new text of each file. A cut is (file, old text, new text)."""
    texts = {}
    for name, old, new in cuts:
        text = texts.get(name) or (PACKAGE / name).read_text(encoding="utf-8")
        if text.count(old) != 1:
            raise ValueError(
                f"{name} must hold {old!r} once. Bring the mechanism's cut up to date."
            )
        texts[name] = text.replace(old, new)
    return texts


def errors_without(cuts, suites, folder):
    """By suite and case. They are kept under a digest of the source, so a run can be resumed."""
    with tempfile.TemporaryDirectory() as home:
        copy = Path(home) / "rpjax"
        shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in edited(cuts).items():
            (copy / name).write_text(text, encoding="utf-8")
        source = b"".join(path.read_bytes() for path in sorted(copy.rglob("*.py")))
        out = folder / f"{hashlib.sha256(source).hexdigest()[:16]}.json"
        # JAX's own cache serves the programs that a cut leaves as they were.
        settings = {
            "PYTHONPATH": os.pathsep.join([home, str(ROOT)]),
            "RPJAX_CACHE_DIR": "",
            "RPJAX_COMPILE": "always",
            "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        command = [sys.executable, "-m", "experiments.ablation.suites", folder, out, *suites]
        subprocess.run(command, cwd=home, env=os.environ | settings, check=True)
    return json.loads(out.read_text())


def compared(suite, with_it, without):
    """How many cases are worse without it and how many better, and the one that loses most."""
    before, after = pd.Series(with_it), pd.Series(without)
    if suite not in BY_SUPPORT:
        ratios = after / before
        worse, better, worst = ratios > _NOTABLE, ratios < 1 / _NOTABLE, ratios.idxmax()
        change = f"{before[worst]:.2f} → {after[worst]:.2f}"
    else:
        worse, better = after > before, after < before
        exact = [1 - x.groupby(lambda case: case.split(" #")[0]).mean() for x in (before, after)]
        worst = (exact[0] - exact[1]).idxmax()
        change = f"{exact[0][worst]:.2f} → {exact[1][worst]:.2f}"
    loss = f"{worst}: {change}" if worse.any() else "–"
    return {"Suite": suite, "Worse": worse.sum(), "Better": better.sum(), "Greatest loss": loss}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mechanisms", default=CONFIG, help="the list of mechanisms")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--jobs", type=int, default=1, help="how many are scored at once")
    parser.add_argument("--folder", type=Path, default=Path("results/ablation"))
    options = parser.parse_args(arguments)
    mechanisms, folder = read_mechanisms(options.mechanisms), options.folder.resolve()
    if unknown := set(options.only or ()) - set(mechanisms):
        parser.error(f"No mechanism is named {unknown.pop()!r}. See {options.mechanisms}.")
    chosen = {name: mechanisms[name] for name in options.only or mechanisms}
    suites = list(dict.fromkeys(suite for each in chosen.values() for suite in each["suites"]))
    for kind in {REAL[suite][0] for suite in suites if suite in REAL}:
        trials(folder, kind)

    runs = [([], suites), *((each["cuts"], each["suites"]) for each in chosen.values())]
    with ThreadPoolExecutor(options.jobs) as pool:
        whole, *others = pool.map(lambda run: errors_without(*run, folder), runs)
    table = markdown(
        [
            {"Mechanism": name} | compared(suite, whole[suite], errors[suite])
            for (name, each), errors in zip(chosen.items(), others, strict=True)
            for suite in each["suites"]
        ]
    )
    write_text(folder / "ablation.md", table)
    print(table)


if __name__ == "__main__":
    main()

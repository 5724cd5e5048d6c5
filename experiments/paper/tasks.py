"""A config as a list of tasks, each small enough to lose little if it is interrupted."""

import hashlib
import itertools
import json
from typing import NamedTuple

_BLOCK = {"tables": 5, "rmse": 10, "asymptotics": 100}
_SEEDS_PER_STUDY = 100_000
_RECORD_FORMAT = 2  # raise it when a study's records change, so that those on disk are not reused


class Task(NamedTuple):
    study: str
    arguments: dict

    @property
    def name(self):
        """It covers every argument, so a changed config never reuses a stale result."""
        text = json.dumps([_RECORD_FORMAT, self.arguments], sort_keys=True)
        return f"{self.study}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _settings(study, section):
    if study == "asymptotics":
        return [{"n": n, "p": section["p"]} for n in section["n"]]
    if study == "rmse":
        pairs = {
            *itertools.product(section["p"], (0.0, 0.1)),
            *itertools.product(section["share_p"], map(float, section["shares"])),
        }
        shared = {"n": section["n"], "width": max(pairs)[0], "alphas": section["alphas"]}
        return [shared | {"p": p, "share": share} for p, share in sorted(pairs)]
    triples = [
        *itertools.product(section["p"], section["signals"], section["contaminations"]),
        *itertools.product(section["harmful_p"], section["signals"], ["x-far"]),
    ]
    shared = {key: section[key] for key in ("n", "rp_alphas", "dpd_alphas")} | {
        "width": max(triples)[0]
    }
    return [
        shared | dict(zip(("p", "signal", "contamination"), triple, strict=True))
        for triple in dict.fromkeys(triples)
    ]


def make_tasks(config, data_folder):
    tasks = []
    if "glioblastoma" in config and data_folder:
        tasks.append(
            Task(
                "glioblastoma",
                config["glioblastoma"] | {"folder": str(data_folder), "seed": config["seed"]},
            )
        )
    for study, block in _BLOCK.items():
        if study in config:
            first = config["seed"] * _SEEDS_PER_STUDY % 2**30
            seeds = list(range(first, first + config[study]["replications"]))
            blocks = [seeds[start : start + block] for start in range(0, len(seeds), block)]
            tasks += [
                Task(study, setting | {"seeds": part})
                for part in blocks
                for setting in _settings(study, config[study])
            ]
    return tasks

"""Score the estimators on the corpus, with its real responses and with planted truths."""

import argparse
import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from tqdm import tqdm

from experiments.corpus import planted
from experiments.corpus.scoring import MANY_FLAGGED, score
from experiments.corpus.tasks import CONFIG, KINDS, read_tasks
from experiments.output import markdown, write_text

_RESPONSES = ("real", "planted")
_MANY = {"numbers": MANY_FLAGGED, "two-classes": 0.02, "classes": 0.02, "counts": 0.05}


def overview(scores, kind):
    rows = []
    for estimator, own in scores.groupby("estimator"):
        done = own[own.failure.isna()]
        rows.append(
            {
                "Estimator": estimator,
                "Tasks": len(done),
                "Failed": len(own) - len(done),
                "Median": f"{done.error.median():.3f}",
                "90th percentile": f"{done.error.quantile(0.9):.3f}",
                "Worst": f"{done.error.max():.2f}",
                "Above 1.25": f"{(done.error > 1.25).mean():.1%}",
                "Median flagged": f"{done.flagged.median():.1%}",
                f"Over {_MANY[kind]:.0%} flagged": f"{(done.flagged > _MANY[kind]).mean():.1%}",
                "Silent": int((done.silent > 0).sum()),
                "Spoilt rows flagged": _percent(done.caught.mean()),
                "Median of those": _percent(done.caught.median()),
                "Median coverage": _percent(done.covers.median()),
                "Median time": f"{done.time.median():.2f}",
            }
        )
    return markdown(rows)


def worst(scores, count):
    errors = scores.pivot(index=["task", "target"], columns="estimator", values="error")
    flagged = scores.groupby("task").flagged.max()
    rows = [
        {"Task": task, "Target": target}
        | errors.loc[task, target].map("{:.2f}".format).to_dict()
        | {"Most flagged": _percent(flagged[task])}
        for task, target in errors.max(axis=1).nlargest(count).index
    ]
    return markdown(rows) if rows else ""


def _percent(share):
    return "–" if pd.isna(share) else f"{share:.1%}"


def _chosen(kind, options):
    return [
        task
        for task in read_tasks(kind, options.tasks)[:: options.every]
        if not options.only or {task.name, task.name.split("/")[1]} & set(options.only)
    ]


def _report(name, scores, text):
    write_text(f"results/{name}.csv", scores.to_csv(index=False))
    write_text(f"results/{name}.md", text)
    print(name, text, sep="\n\n", flush=True)


def _on_real_responses(mapped, kind, tasks, options):
    measure = functools.partial(score, spoils=options.spoil, as_frames=options.frames)
    pairs = tqdm(mapped(measure, tasks), kind, len(tasks), disable=None)
    figures = ["error", "flagged", "silent", "caught", "covers", "time"]
    columns = ["task", "target", "estimator", *figures, "failure"]
    scores = pd.DataFrame([record for pair in pairs for record in pair], columns=columns)
    failures = scores.dropna(subset="failure").drop_duplicates("task").itertuples()
    text = "\n".join(
        [overview(scores, kind), worst(scores, options.worst)]
        + [f"{row.task} failed: {row.failure}" for row in failures]
    )
    _report(f"corpus-{kind}{'-spoilt' * options.spoil}{'-frames' * options.frames}", scores, text)


def _on_planted_truths(mapped, kind, tasks, options):
    draws = [(task, kind, seed) for seed in options.seeds for task in tasks]
    if draws:
        records = mapped(planted.score, *zip(*draws, strict=True))
        scores = pd.DataFrame(tqdm(records, f"planted {kind}", len(draws), disable=None))
        _report(f"planted-{kind}", scores, planted.overview(scores))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--kinds", nargs="+", choices=KINDS, default=KINDS)
    add("--responses", nargs="+", choices=_RESPONSES, default=_RESPONSES)
    add("--seeds", nargs="+", type=int, default=[0, 1, 2], help="of the planted truths")
    add("--tasks", default=CONFIG, help="the list of tasks")
    add("--only", nargs="+", metavar="TABLE", help="such as taxi, or modeldata/taxi")
    add("--every", type=int, default=1, metavar="K", help="score every K-th task")
    add("--spoil", action="store_true", help="spoil some of the training responses")
    add("--frames", action="store_true", help="pass the tables as they are, without dummies")
    add("--worst", type=int, default=10, metavar="K", help="how many tasks to list")
    add("--jobs", type=int, default=1, help="how many processes score tasks")
    options = parser.parse_args(arguments)
    chosen = {kind: _chosen(kind, options) for kind in options.kinds}
    if not any(chosen.values()):
        parser.error(f"No task is named {' or '.join(options.only or ())}. See {options.tasks}.")

    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        mapped = pool.map if options.jobs > 1 else map
        for kind, tasks in chosen.items():
            if tasks and "real" in options.responses:
                _on_real_responses(mapped, kind, tasks, options)
        if "planted" in options.responses and not (options.spoil or options.frames):
            for kind in (kind for kind in planted.PLANTED_KINDS if kind in chosen):
                _on_planted_truths(mapped, kind, _chosen("numbers", options), options)


if __name__ == "__main__":
    main()

"""Run the paper's studies. Run the same command again to resume after an interruption."""

import argparse
import io
import sys
from pathlib import Path

from experiments.output import write_bytes, write_text
from experiments.paper import runner
from experiments.paper.config import ConfigError, read_config
from experiments.paper.tasks import make_tasks


def write_results(studies, folder, printed):
    import pandas as pd

    from experiments.paper import figures, summaries

    frames, drawn = (
        {name: pd.DataFrame(records) for name, records in studies.items()},
        {"influence": figures.influence()},
    )
    if "tables" in frames:
        table = summaries.simulation_table(frames["tables"])
        table = summaries.with_printed(table, printed) if printed else table
        frames |= {"tables-replications": frames["tables"], "tables": table}
        write_text(folder / "tables.md", summaries.simulation_page(table))
        write_text(folder / "overview.md", summaries.overview_page(table))
    if "rmse" in frames:
        drawn["rmse-by-p"] = figures.rmse_by_p(frames["rmse"])
        drawn["rmse-by-contamination"] = figures.rmse_by_contamination(frames["rmse"])
    if "asymptotics" in frames:
        drawn["asymptotics"] = figures.asymptotics(frames["asymptotics"])
        frames["asymptotics"] = summaries.asymptotic_table(frames["asymptotics"])
    if "glioblastoma" in frames:
        page = summaries.glioblastoma_page(frames["glioblastoma"])
        write_text(folder / "glioblastoma.md", page)
        print(page.splitlines()[-1])
    for name, frame in frames.items():
        write_text(folder / f"{name}.csv", frame.to_csv(index=False))
    for name, figure in drawn.items():
        figure.savefig(image := io.BytesIO(), format="png", dpi=100)
        write_bytes(folder / f"{name}.png", image.getvalue())


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("config", type=Path, help="a TOML file, such as configs/paper.toml")
    parser.add_argument("--data", type=Path, help="the folder with the two glioblastoma files")
    parser.add_argument(
        "--printed", type=Path, help="a CSV of the paper's tables, to set beside ours"
    )
    parser.add_argument("--out", type=Path, help="default: results/ and the config's name")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    options = parser.parse_args(arguments)
    try:
        config = read_config(options.config)
    except ConfigError as error:
        parser.error(str(error))
    wanted = (
        [options.data / f"glioblastoma_group{group}.csv" for group in (1, 2)]
        if options.data
        else []
    )
    if absent := [str(path) for path in (*wanted, options.printed) if path and not path.exists()]:
        parser.error(f"not found: {', '.join(absent)}")
    if "glioblastoma" in config and not options.data:
        print("Skipping the glioblastoma study: it has no data. Pass --data, or DATA= to make.")
    folder = options.out or Path("results") / options.config.stem

    def execute(tasks):
        return (
            runner.on_cluster(tasks, options.scheduler)
            if options.scheduler
            else runner.on_this_machine(tasks, folder)
        )

    try:
        studies = runner.complete(make_tasks(config, options.data), folder, execute)
    except KeyboardInterrupt:
        print(
            "Interrupted. Finished tasks are kept: run the same command to resume.", file=sys.stderr
        )
        sys.exit(130)
    write_results(studies, folder, options.printed)
    print(f"Wrote tables and figures to {folder}.")


if __name__ == "__main__":
    main()

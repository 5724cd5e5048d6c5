import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

from experiments.paper import runner, simulations, summaries
from experiments.paper.__main__ import main
from experiments.paper.config import ConfigError, read_config
from experiments.paper.estimate import Estimate
from experiments.paper.tasks import make_tasks
from tests.support import ROOT, small

QUICK = (ROOT / "configs" / "paper-quick.toml").read_text()


def test_the_full_config_has_the_papers_eighteen_tables_and_the_harmful_two():
    tasks = [
        task.arguments
        for task in make_tasks(read_config(ROOT / "configs" / "paper.toml"), None)
        if task.study == "tables"
    ]
    settings = pd.DataFrame(tasks).explode("seeds").groupby(["p", "signal", "contamination"]).seeds
    assert settings.nunique().tolist() == [100] * 20


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "rp_alphas = [0.1",
            "rp_alpha = [0.1",
            "tables.rp_alpha is not a known key. Try rp_alphas",
        ),
        (
            "replications = 20",
            "replications = 0",
            "asymptotics.replications must be a whole number",
        ),
        ('"weak"', '"feeble"', "tables.signals must be"),
        ("seed = 2020", "", "seed is missing"),
        ("[rmse]", "[rmse", "cannot be read"),
    ],
)
def test_a_mistake_in_a_config_names_the_key(old, new, message, tmp_path):
    (tmp_path / "config.toml").write_text(QUICK.replace(old, new))
    with pytest.raises(ConfigError, match=message):
        read_config(tmp_path / "config.toml")


def test_an_interrupted_run_resumes_with_nothing_lost_or_repeated(tmp_path):
    tasks, done = make_tasks(read_config(ROOT / "configs" / "paper-quick.toml"), None), []

    def execute(pending):
        for task in pending:
            if len(done) == 3:
                done.append("interruption")
                raise KeyboardInterrupt
            done.append(task.name)
            yield task, [{"name": task.name}]

    with pytest.raises(KeyboardInterrupt):
        runner.complete(tasks, tmp_path, execute)
    studies = runner.complete(tasks, tmp_path, execute)
    names = [record["name"] for records in studies.values() for record in records]
    assert names == [task.name for task in tasks] and len(done) == len(tasks) + 1


def test_a_study_runs_on_a_cluster_and_says_what_it_skips(tmp_path, capsys):
    config = (
        "seed = 1\n[asymptotics]\nreplications = 4\nn = [100]\np = 24\n[glioblastoma]\nrp_alphas "
        "= [0.3]\ndpd_alphas = [0.3]\n"
    )
    (tmp_path / "config.toml").write_text(config)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        main(
            [
                str(tmp_path / "config.toml"),
                "--out",
                str(tmp_path),
                "--scheduler",
                cluster.scheduler_address,
            ]
        )
    assert "Skipping the glioblastoma study" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "asymptotics.csv").exact[0] >= 0.75
    assert (tmp_path / "asymptotics.png").exists()


def test_measures_and_their_monte_carlo_errors_by_hand():
    data = small("none", scale=0.0)
    coef = data.coef + np.eye(24)[20] * 0.19
    coef[1] = 0
    values = simulations.measures(Estimate(coef, 0.0, 0.1), data, data)
    assert_allclose(list(values.values())[:6], [5, 0.8, 18 / 19, 0.05, 0.0019, 0.1])
    setting = {"p": 24, "signal": "weak", "outliers": "none", "method": "m", "alpha": None}
    table = summaries.simulation_table(
        pd.DataFrame([setting | values, setting | values | {"MSES": 0.03}])
    )
    assert_allclose(table[["MSES", "MSES_se"]].iloc[0], [4, 1])


def test_the_overview_sets_the_printed_figure_beside_ours(tmp_path):
    setting = {"p": 24, "signal": "weak", "outliers": "x-idle"}
    methods = [("MNPRPE-SCAD", 0.1), ("MNPRPE-SCAD", 0.3), ("rpjax", None), ("oracle", None)]
    methods += [("sLTS", None), ("RLARS", None)]
    records = [
        setting | {"method": method, "alpha": alpha} | dict.fromkeys(summaries.UNITS, value)
        for place, (method, alpha) in enumerate(methods)
        for value in (0.01 * place, 0.01 * place + 0.02)
    ]
    (tmp_path / "printed.csv").write_text(
        "p,signal,outliers,method,alpha,mses_1e-2,ee_1e-2\n24,weak,x,MNPRPE-ncv,0.3,0.75,3.82\n"
    )
    table = summaries.simulation_table(pd.DataFrame(records))
    page = summaries.overview_page(summaries.with_printed(table, tmp_path / "printed.csv"))
    assert "| 2.00 ± 1.00 (0.75) | 2.00 ± 1.00 (3.82) | 3.00 ± 1.00 | 4.00 | 5.00, sLTS |" in page

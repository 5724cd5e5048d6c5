"""From records to tables: means with Monte Carlo errors, beside the paper's where it is at hand."""

import pandas as pd

from experiments.output import markdown

SETTING = ["p", "signal", "outliers"]
_USUAL_ALPHA = 0.3
UNITS = {"MS": 1, "TP": 1, "TN": 1, "MSES": 1e2, "MSEN": 1e5, "EE": 1e2, "APrB": 1e2}
_PRINTED_COLUMNS = {
    "ms": "MS",
    "tp": "TP",
    "tn": "TN",
    "mses_1e-2": "MSES",
    "msen_1e-5": "MSEN",
    "ee_1e-2": "EE",
    "aprb_1e-2": "APrB",
}


def simulation_table(records):
    """In the paper's units: MSES, EE and APrB times 100, and MSEN times 100,000."""
    scaled = records.assign(**{name: records[name] * unit for name, unit in UNITS.items()})
    groups = scaled.groupby([*SETTING, "method", "alpha"], dropna=False, sort=False)[list(UNITS)]
    return groups.mean().join(groups.sem().add_suffix("_se")).reset_index()


def with_printed(table, path):
    """Adds the paper's own figures, from a CSV with its tables, as MS_paper and so on."""
    printed = pd.read_csv(path).replace({"MNPRPE-ncv": "MNPRPE-SCAD", "x": "x-idle"})
    printed = printed.rename(columns={old: f"{new}_paper" for old, new in _PRINTED_COLUMNS.items()})
    return table.merge(printed, how="left", on=[*SETTING, "method", "alpha"])


def _method(row):
    return row["method"] + ("" if pd.isna(row["alpha"]) else f" α={row['alpha']:g}")


def _cell(row, name, with_error=False):
    text = _rounded(row[name]) + (f" ± {_rounded(row[f'{name}_se'])}" if with_error else "")
    printed = row.get(f"{name}_paper")
    return text if pd.isna(printed) else f"{text} ({_rounded(printed)})"


def _rounded(value):
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def simulation_page(table):
    parts = ["Means ± Monte Carlo errors; the paper's figure, if given, in brackets.\n"]
    for (p, signal, outliers), rows in table.groupby(SETTING, sort=False):
        lines = [
            {"Method": _method(row)}
            | {name: _cell(row, name, name in ("MSES", "EE")) for name in UNITS}
            for _, row in rows.iterrows()
        ]
        parts.append(f"### p = {p}, {signal} signal, outliers: {outliers}\n\n{markdown(lines)}")
    return "\n".join(parts)


def overview_page(table):
    """The main methods in every setting, then the widest tables with the rivals at one α."""
    alpha = min(table.alpha[table.method == "MNPRPE-SCAD"], key=lambda a: abs(a - _USUAL_ALPHA))
    is_chosen, lines = table.alpha.isna() | (table.alpha == alpha), []
    for setting, rows in table[is_chosen].groupby(SETTING, sort=False):
        ours, theirs, oracle = (
            rows[rows.method == name].iloc[0] for name in ("rpjax", "MNPRPE-SCAD", "oracle")
        )
        rivals = rows[~rows.method.str.match("rpjax|MNPRPE|oracle")]
        best = rivals.loc[rivals.MSES.idxmin()]
        lines.append(
            dict(zip(("p", "Signal", "Outliers"), setting, strict=True))
            | {f"MNPRPE's {name}": _cell(theirs, name, True) for name in ("MSES", "EE")}
            | {"rpjax's MSES": _cell(ours, "MSES", True), "Oracle's": _cell(oracle, "MSES")}
            | {"Best rival's": f"{_rounded(best.MSES)}, {best.method}"}
        )
    widest = table[(table.p == table.p.max()) & (is_chosen | (table.method == "MNPRPE-SCAD"))]
    return f"At α = {alpha:g}.\n\n{markdown(lines)}\n{simulation_page(widest)}"


def glioblastoma_page(records):
    wide = records.assign(Method=records.apply(_method, axis=1)).set_index(["Method", "part"])
    lines = [
        {"Method": method, "MS": wide.MS[method, "train"]}
        | {
            f"{name}, {part}": f"{wide[name][method, part]:.2f}"
            for part in ("train", "test", "change")
            for name in ("ABS", "MSPE")
        }
        for method in wide.index.unique("Method")
    ]
    test = wide.MSPE.xs("test", level="part")
    better = test[test < 0.95 * test["constant"]]
    verdict = (
        f"Test MSPE over 5% below the constant's: {', '.join(better.index)}."
        if len(better)
        else "No method beats the constant predictor's test MSPE by as much as 5%."
    )
    return (
        f"{markdown(lines)}\n{verdict} The lowest is {test.min():.2f} ({test.idxmin()}), against "
        f"{test['constant']:.2f}.\n"
    )


def asymptotic_table(records):
    groups = records.assign(inside=records.z.abs() < 1.96).groupby("n")
    return groups.agg(
        exact=("exact", "mean"),
        z_mean=("z", "mean"),
        z_sd=("z", "std"),
        within_1_96=("inside", "mean"),
    ).reset_index()

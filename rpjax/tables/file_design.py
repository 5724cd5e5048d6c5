"""From a file to X and y, with a note of everything that was done on the way."""

import copy
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpjax.findings import collected
from rpjax.model.data import Data
from rpjax.runtime.wording import count, listing
from rpjax.tables import kinds, labels, levels
from rpjax.tables.absorbed import MOST_FACTORS, Factor, level_texts
from rpjax.tables.arrays import COPIES_IN_A_FIT, check_memory
from rpjax.tables.clusters import (
    LabelColumn,
    OrderColumn,
    Structure,
    label_column,
    order_column,
    read_structure,
)
from rpjax.tables.design import Design, Terms, make_design
from rpjax.tables.encoding import KINDS, Encoding, Source, is_missing
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.sheet import Sheet, read_sheet
from rpjax.tables.response import Join, Target, TargetReader, join, response_column
from rpjax.tables.transforms import transformed

_LEAST_ROWS = 3
_ROLES = {
    "label": "Used as row labels, not as predictors (--keep overrides)",
    "many": "Text with too many different values, so used as labels (--keep overrides)",
    "category": "Text turned into 0/1 dummies, each against its commonest value",
    "date": "Dates turned into days since 1970",
    "duration": "Durations and times of day turned into days",
    "empty": "Left out, since they are empty",
    "constant": "Left out, since they do not vary",
    "idle": "Left out, since they have many gaps and do not matter in the rows that have them",
    "dropped": "Left out, as asked",
}
_FILLINGS = {
    None: "Kept the rows with missing cells in {}.",
    "median": "Imputed the median, or for text the commonest value, in {}.",
    "auto": "Filled from related columns, where the model needs them: the missing cells in {}.",
}


@dataclass
class FileDesign:
    """A file's data, with its names and where each row came from."""

    file: str
    data: Data  # the weights and the offset are None unless given
    encoding: Encoding
    target: Any  # its kind's `Target`, before any transform
    features: list[str]
    labels: list[str]
    rows: np.ndarray  # counting from 1 under the header
    lines: np.ndarray
    unit: str  # what `lines` counts
    notes: list[str]
    filled: list[str]  # the predictors that have gaps in X
    unpenalised: list[str]
    clusters: OrderColumn | None = None
    time: OrderColumn | None = None
    absorbed: tuple[Factor, ...] = ()
    #: Columns that might name clusters, if neither of those is given.
    label_columns: dict[str, LabelColumn] = dataclasses.field(default_factory=dict)

    @property
    def order(self) -> dict[str, np.ndarray]:
        """The clusters and times that are given."""
        given = {"clusters": self.clusters, "time": self.time}
        return {option: column.values for option, column in given.items() if column}

    @property
    def structure(self) -> Structure:
        return read_structure(None, *map(self.order.get, ("clusters", "time")))

    def for_fit(self, group_labels: Any = None) -> Design:
        """Its model takes the features, as well as the file's own columns."""
        (X, y, weights, *_), encoding = self.data, self.encoding
        check_memory(X, COPIES_IN_A_FIT)
        factor = np.array([float(each.name not in self.unpenalised) for each in encoding.sources])
        terms = Terms(X.shape[1], self.features, self.features, encoding)
        with collected() as found:
            design = make_design(
                terms,
                X,
                y,
                weights,
                factor,
                group_labels,
                self.structure,
                target=encoding.response,
                absorbed=self.absorbed,
                label_columns=self.label_columns.copy,
            )
        return dataclasses.replace(design.with_data(offset=self.data.offset), findings=tuple(found))


@dataclass
class Table:
    """A file's columns, each with its role, before any row is dropped."""

    options: TableOptions
    columns: Columns
    outcomes: dict[str, np.ndarray]  # what a row must have: the target, the weight and the like
    by_role: dict[str, str]  # their names
    target: Target
    orders: dict[str, OrderColumn]
    absorbed: dict[int, np.ndarray]  # their text
    predictors: dict[int, tuple[str, np.ndarray]]
    roles: dict[str, list[int]]  # of the other columns
    ids: list[int]
    placing: list[int]  # the columns of clusters and times
    forced: list[int]
    insisted: set[int]
    notes: list[str]

    @property
    def sheet(self) -> Sheet:
        return self.columns.sheet

    def gaps(self, complete: Collection[str]) -> dict[str, np.ndarray]:
        """Those that cost a row: in the outcomes, and in the predictors that must be `complete`."""
        names = self.sheet.names
        own = {names[c]: each for c, (_, each) in self.predictors.items() if names[c] in complete}
        return {name: is_missing(values) for name, values in (self.outcomes | own).items()}

    def without(self, idle: Collection[str]) -> "Table":
        gone = [c for c in self.predictors if self.sheet.names[c] in idle]
        roles = copy.deepcopy(self.roles)
        roles["idle"] += gone
        predictors = {c: each for c, each in self.predictors.items() if c not in gone}
        return dataclasses.replace(self, predictors=predictors, roles=roles)

    def is_kept(self, complete: Collection[str]) -> np.ndarray:
        return ~np.any(list(self.gaps(complete).values()), axis=0)


def read_columns(options: TableOptions, read_target: TargetReader) -> Table:
    notes: list[str] = []
    sheet = read_sheet(options.file, options, [options.id or options.target], notes)
    columns = Columns(sheet, options)
    joined = join(sheet, options, notes) if options.response else None
    ids = [joined.id_column] if joined else [sheet.find(options.id, "--id")] if options.id else []
    outcomes, by_role, taken, target = _outcomes(columns, joined, options, read_target, notes)
    orders = _orders(columns, joined, options, by_role, notes)
    outcomes |= {each.name: each.values for each in orders.values()}
    placing = [sheet.find(each.name, role) for role, each in orders.items() if sheet.has(each.name)]
    roles: dict[str, list[int]] = defaultdict(list)
    roles["label"] = list(ids)
    roles["dropped"] = sheet.find_all(sheet.not_removed(options.drop), "--drop")
    forced = sheet.find_all(options.unpenalised, "--unpenalised")
    insisted = {*forced, *sheet.find_all(options.keep, "--keep")}
    taken += set(placing) - insisted - set(sheet.find_all(options.categorical, "--categorical"))
    absorbed = _absorbed(columns, options, target, insisted, by_role)
    outcomes |= {sheet.names[c]: texts for c, texts in absorbed.items()}
    forced, insisted = [c for c in forced if c not in absorbed], insisted - set(absorbed)
    taken += absorbed
    predictors = _predictors(columns, {*taken, *ids, *roles["dropped"]}, insisted, options, roles)
    notes += columns.notes() + (joined.columns.notes() if joined else [])
    by_column = (predictors, roles, ids, placing, forced, insisted)
    return Table(options, columns, outcomes, by_role, target, orders, absorbed, *by_column, notes)


def design_of(table: Table, complete: Collection[str] = ()) -> FileDesign:
    """Without the rows that have a gap in a predictor that must be `complete`."""
    options, sheet, columns = table.options, table.sheet, table.columns
    predictors = table.predictors
    outcomes, by_role, forced = table.outcomes, table.by_role, table.forced
    roles, notes = copy.deepcopy(table.roles), list(table.notes)
    is_kept = table.is_kept(complete)
    _account_for_rows(table.gaps(complete), is_kept, bool(complete), notes)
    holes = {sheet.names[c]: is_missing(each)[is_kept] for c, (_, each) in predictors.items()}
    if tally := _tally(holes):
        notes.append(_FILLINGS[options.impute].format(tally))

    sources, blocks = {}, []
    for column, (kind, values) in predictors.items():
        source = _source(sheet.names[column], kind, values[is_kept], options.impute == "median")
        if source is None:
            roles["constant"].append(column)
        else:
            sources[column] = dataclasses.replace(source, **columns.choices[column])
            blocks.append(source.encode(values[is_kept]))
            roles[source.kind].append(column)
            if source.kind == "category":
                merged = levels.on_merging(source, values[is_kept])
                notes += [f"{note} --categorical keeps them apart." for note in merged]
                notes += levels.on_doubts(source)
    for role, meaning in _ROLES.items():
        if roles[role]:
            notes.append(
                f"{meaning}: "
                f"{listing((sheet.names[c] or '(unnamed column)' for c in roles[role]), 20)}."
            )
    if not sources:
        raise TableError(
            f"{sheet.file} has no column to predict {options.target!r} from. {' '.join(notes)}"
        )
    if lost := [sheet.names[c] or "(unnamed)" for c in sorted(table.insisted) if c not in sources]:
        flag = "--keep" if sources.keys() >= set(forced) else "--unpenalised"
        raise TableError(
            f"{flag} names {listing(map(repr, lost))}, which is not a predictor that varies."
        )

    # A factor of many levels, such as a car's maker, is part of a row's name too.
    long = [
        c
        for c, source in sources.items()
        if predictors[c][0] == "text" and not kinds.are_few(len(source.levels), len(is_kept))
    ]
    candidates = sorted(roles["label"] + roles["many"] + long)
    naming = table.ids or labels.naming_columns(sheet, candidates)
    placing = list(dict.fromkeys([*table.placing, *table.absorbed]))
    naming = naming or ([] if labels.pass_for_row_numbers(sheet, placing) else placing)
    kept = {role: each._replace(values=each.values[is_kept]) for role, each in table.orders.items()}
    named = {c: columns.texts(c) for c in roles["label"] + roles["many"]}
    named |= {
        c: values
        for c, (_, values) in predictors.items()
        if values.dtype == object or kinds.may_name_clusters(sheet.names[c])
    }
    features = [feature for source in sources.values() for feature in source.features]
    if clashes := [name for name, times in Counter(features).items() if times > 1]:
        raise TableError(f"A column and a dummy are both named {clashes[0]!r}. Rename the column.")
    target, exposure = by_role["--target"], by_role.get("--exposure")
    lines = np.array(sheet.lines)[is_kept]
    if (own := table.target.of_kept_rows(outcomes[target][is_kept])) is None:
        raise TableError(
            f"Every complete row of {sheet.file} has the same {target}. {' '.join(notes)}"
        )
    y = transformed(
        own.values, options.transform, lambda row: f"{sheet.file}, {sheet.unit} {lines[row]}"
    )
    return FileDesign(
        file=sheet.file,
        data=Data(
            np.hstack(blocks),
            y,
            outcomes[by_role["--weight"]][is_kept] if "--weight" in by_role else None,
            None,
            offset=None if exposure is None else np.log(outcomes[exposure][is_kept]),
        ),
        encoding=Encoding(
            tuple(sources.values()),
            target,
            tuple(sheet.names[c] for c in naming),
            options.transform,
            exposure=exposure,
        ),
        target=own,
        features=features,
        labels=np.array(labels.row_labels(sheet, naming), object)[is_kept].tolist(),
        rows=np.flatnonzero(is_kept) + 1,
        lines=lines,
        unit=sheet.unit,
        notes=notes,
        filled=[
            each.name for each in sources.values() if each.fill is None and holes[each.name].any()
        ],
        unpenalised=[sources[c].name for c in forced],
        clusters=kept.get("--cluster"),
        time=kept.get("--time"),
        absorbed=tuple(
            _factor(sheet, c, each[is_kept], notes) for c, each in table.absorbed.items()
        ),
        label_columns={
            sheet.names[c]: label_column(values[is_kept]) for c, values in named.items()
        },
    )


def _absorbed(
    columns: Columns,
    options: TableOptions,
    target: Target,
    insisted: set[int],
    by_role: dict[str, str],
) -> dict[int, np.ndarray]:
    """A factor that is a predictor as well as the clusters is absorbed too."""
    sheet = columns.sheet
    absorbed = list(dict.fromkeys(sheet.find_all(options.absorb, "--absorb")))
    if clashes := [
        role for role, name in by_role.items() if name in [sheet.names[c] for c in absorbed]
    ]:
        raise TableError(f"{clashes[0]} and --absorb must be different columns.")
    if len(absorbed) > MOST_FACTORS:
        raise TableError(
            "--absorb takes one factor or two. Absorb the two with most levels, and name the "
            "others in --unpenalised."
        )
    if (
        options.cluster
        and target.absorbs
        and len(absorbed) < MOST_FACTORS
        and sheet.has(options.cluster)
    ):
        column = sheet.find(options.cluster, "--cluster")
        is_factor = column in sheet.find_all(options.categorical, "--categorical") or (
            column in insisted and columns.read(column)[1].dtype == object
        )
        if is_factor and column not in absorbed:
            absorbed.append(column)
    return {column: level_texts(columns.texts(column)) for column in absorbed}


def _factor(sheet: Sheet, column: int, texts: np.ndarray, notes: list[str]) -> Factor:
    source = levels.category(sheet.names[column], texts, sheet.declared.get(column) == "category")
    notes += [note for note in levels.on_merging(source, texts) if note not in notes]
    notes.append(f"Absorbed, so that each level has its own intercept: {source.name}.")
    return Factor(source, source.codes(texts))


def _orders(
    columns: Columns,
    joined: Join | None,
    options: TableOptions,
    by_role: dict[str, str],
    notes: list[str],
) -> dict[str, OrderColumn]:
    orders, taken = {}, dict(by_role)
    for role, name in {"--cluster": options.cluster, "--time": options.time}.items():
        if name is None:
            continue
        is_joined = (
            joined is not None and not columns.sheet.has(name) and joined.columns.sheet.has(name)
        )
        own = order_column(joined.columns if joined and is_joined else columns, name, role, notes)
        if clashes := [each for each, other in taken.items() if other == own.name]:
            raise TableError(f"{clashes[0]} and {role} must be different columns.")
        if joined and is_joined:
            own = own._replace(values=np.append(own.values, np.nan)[joined.rows])
        orders[role], taken[role] = own, own.name
    return orders


def _outcomes(
    columns: Columns,
    joined: Join | None,
    options: TableOptions,
    read_target: TargetReader,
    notes: list[str],
) -> tuple[dict[str, np.ndarray], dict[str, str], list[int], Target]:
    """The response, weights and exposure by name; their names; the columns taken; the target."""
    other = joined.columns if joined else columns
    outcomes, by_role, taken = {}, dict[str, str](), []
    names = {"--target": options.target, "--weight": options.weight, "--exposure": options.exposure}
    for role, name in names.items():
        if name is None:
            continue
        home = other if role == "--target" or other.sheet.has(name) else columns
        if role == "--target":
            column = home.sheet.find(name, role)
            values = (target := read_target(home, column, options, notes)).values
        else:
            column, values = response_column(home, name, role)
        if clashes := [each for each, own in by_role.items() if own == home.sheet.names[column]]:
            raise TableError(f"{clashes[0]} and {role} must be different columns.")
        if joined and home is other:
            values = np.append(values, np.nan)[joined.rows]
        by_role[role] = home.sheet.names[column]
        outcomes[by_role[role]] = values
        # A copy of the response in the main file must not predict it.
        taken += [columns.sheet.find(name, role)] if columns.sheet.has(name) else []
    return outcomes, by_role, taken, target


def _predictors(
    columns: Columns,
    taken: set[int],
    insisted: set[int],
    options: TableOptions,
    roles: dict[str, list[int]],
) -> dict[int, tuple[str, np.ndarray]]:
    sheet, predictors = columns.sheet, {}
    categorical = set(sheet.find_all(options.categorical, "--categorical"))
    for column, name in enumerate(sheet.names):
        if column in taken:
            continue
        is_insisted = column in categorical or column in insisted
        kind, values = "text", np.array([""], object)
        if column in categorical:
            kind, values = "category", columns.texts(column)
        elif is_insisted or not kinds.is_unnamed(name):
            kind, values = columns.read(column)
        role = kinds.role_of(name, kind, values, is_insisted)
        if role == "groups":
            raise kinds.too_many_groups(name, "--keep", "--absorb", "--cluster", "--drop")
        if is_missing(values).all():
            roles["empty"].append(column)
        elif role in KINDS:
            predictors[column] = (kind if role == "category" else role, values)
        else:
            roles[role].append(column)
    return predictors


def _source(name: str, kind: str, values: np.ndarray, impute: bool) -> Source | None:
    """None for a column that does not vary in the rows that are kept."""
    if kind in ("text", "category"):
        source = levels.category(name, values, is_declared=kind == "category")
        if len(source.levels) < 2:
            return None
        return dataclasses.replace(source, fill=source.levels[0] if impute else None)
    present = values[~np.isnan(values)]
    if not present.size or present.min() == present.max():
        return None
    source = Source(name, kind)
    return dataclasses.replace(source, fill=float(np.median(present))) if impute else source


def _tally(gaps: dict[str, np.ndarray]) -> str:
    sizes = Counter({name: int(mask.sum()) for name, mask in gaps.items() if mask.any()})
    return listing((f"{name} ({times})" for name, times in sizes.most_common()), 20)


def _account_for_rows(
    gaps: dict[str, np.ndarray], is_kept: np.ndarray, could_impute: bool, notes: list[str]
) -> None:
    n, kept = is_kept.size, int(is_kept.sum())
    advice = " --impute auto keeps such rows, and fills in their predictors." * could_impute
    if kept < n:
        notes.append(
            f"Dropped {n - kept:,} of {count(n, 'row')} for missing cells in "
            f"{_tally(gaps)}.{advice}"
        )
    if kept < _LEAST_ROWS:
        raise TableError(
            f"At least {_LEAST_ROWS} complete rows are needed, but there are only {kept}. "
            f"{notes[-1] if kept < n else ''}"
        )

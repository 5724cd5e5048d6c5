"""The test of each column or group across three or more classes, at the fit without it."""

import jax
import numpy as np
from scipy import special

from rpjax.inference.discovery import Tests, false_discovery_rates
from rpjax.model.data import Data
from rpjax.model.groups import listed
from rpjax.model.penalties import SCAD
from rpjax.model.results import Start, point_of
from rpjax.pipeline.settings import Settings
from rpjax.pipeline.stages import prepare
from rpjax.responses.classes.class_criterion import ratio_inflation
from rpjax.responses.classes.class_likelihood import class_sample, rough
from rpjax.responses.classes.class_model import class_model
from rpjax.responses.classes.log_odds import is_rare
from rpjax.runtime.executable import one_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.padding import pad_to

_CHUNK = 2**22  # cells


@one_fit()
def class_tests(data: Data, point: Start, settings: Settings) -> Tests:
    """`point` is a sparse fit in the user's units."""
    claim_process()
    with jax.enable_x64(True):
        table = jax.device_get(prepare(data, settings))
        problem, counts, p = table.problem, table.prior.counts, len(data.factor)
        rows = class_sample(table, SCAD())
        rows = rows._replace(problem=problem._replace(unit=np.ones(len(problem.factor))))
        start = table.units.standardise(
            point._replace(coef=pad_to(point.coef, problem.factor.shape))
        )
        is_gross = is_rare(rows.log_chances(start), rows.n_rows) & (settings.alphas[0] > 0)
        rows, is_in = rows.without(is_gross, counts), rows.support(start)

        def tests(is_used: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, float]:
            """Also gives the deviance of the fit that they are made at."""
            fit = point_of(rows.refit(is_used, start, 0, rough(settings.limits)))
            design = np.r_[problem.has_intercept + 0 * counts[None], problem.columns[is_used]]
            model = class_model(design, problem.y, counts * ~is_gross, rows.eta(fit))
            # One unlikely label can outweigh its model variance many times over.
            model, found = model.blended(0.5), np.zeros((2, len(is_in)))
            for width in set(map(len, groups)):
                members = np.array([each for each in groups if len(each) == width])
                n_chunks = -(-members.size * width * len(counts) // _CHUNK)
                for chunk in np.array_split(members, min(n_chunks, len(members))):
                    found[:, chunk] = np.array(model.score_tests(problem.columns[chunk]))[..., None]
            return found, -2 * (counts * ~is_gross) @ rows.log_chances(fit)

        groups = listed(data.groups, p)
        found, least = tests(is_in, [each for each in groups if not is_in[each].any()])
        for each in (each for each in groups if is_in[each].any()):
            own, deviance = tests(is_in & ~np.isin(np.arange(len(is_in)), each), [each])
            # Where classes are nearly separated, a score shows far less than the likelihood does.
            found[:, each] = np.maximum(own[:, each], np.array([[deviance - least], [0]]))

    statistics, dfs = found[0, :p] / ratio_inflation(rows.n_classes, rows.n_rows), found[1, :p]
    p_values = np.where(dfs > 0, special.chdtrc(np.maximum(dfs, 1), statistics), 1)
    is_test = (dfs > 0) & np.isin(np.arange(p), [each[0] for each in groups])
    return Tests._make([statistics, dfs, p_values, false_discovery_rates(p_values, is_test)])

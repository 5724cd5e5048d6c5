import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpjax import RPCountRegressor, RPCountRegressorCV, RPRegressor, RPRegressorCV

pytestmark = pytest.mark.slow


# The checks' responses are often class labels, whose ties rightly draw a warning.
@pytest.mark.filterwarnings("ignore:.*(tied|collapsed)")
@parametrize_with_checks([RPRegressor(), RPRegressorCV(), RPRegressor(missing="impute")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.*(was held|all zero|more zeros)")
@parametrize_with_checks([RPCountRegressor(), RPCountRegressorCV()])
def test_the_same_for_counts(estimator, check):
    check(estimator)

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpjax import RPRegressor, RPRegressorCV

pytestmark = pytest.mark.slow


# The checks' responses are often class labels, whose ties rightly draw a warning.
@pytest.mark.filterwarnings("ignore:.*(tied|collapsed)")
@parametrize_with_checks([RPRegressor(), RPRegressorCV(), RPRegressor(missing="impute")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)

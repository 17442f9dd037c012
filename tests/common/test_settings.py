import numpy as np
import pytest

from sparsevote import InputError
from sparsevote.common.settings import make_settings
from sparsevote.server.method.schemes import scheme_of


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"scheme": "best"}, "scheme"),
        ({"penalty": "big"}, "penalty"),
        ({"penalty": -1.0}, "--penalty"),
        ({"sigma": float("nan")}, "--sigma"),
        ({"timeout": float("inf")}, "--timeout"),
        ({"tau": -1}, "--tau"),
        ({"alpha": 1}, "--alpha"),
        ({"k": 0}, "--k"),
        ({"passes": 21}, "--passes"),
        ({"budget": 10**30}, "--budget"),
        ({"bugdet": 100}, "bugdet"),
        ({"target": " "}, "--target"),
        ({"scheme": "topl-topk"}, "Give --k"),
        ({"scheme": "dense", "goal": "predict"}, "--goal predict"),
        ({"passes": 2, "refit": "average"}, "--refit average"),
    ],
)
def test_an_impossible_setting_is_named(settings, named):
    with pytest.raises(InputError, match=named):
        scheme_of(make_settings({"target": "y"} | settings))


def test_numpy_scalars_and_lists_are_taken():
    settings = make_settings({"target": "y", "k": np.int64(3), "sigma": 2, "drop": [np.str_("id")]})
    assert (settings.k, settings.sigma, settings.drop) == (3, 2.0, ("id",))
    assert make_settings(settings.as_dict()) == settings

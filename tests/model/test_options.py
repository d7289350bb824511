import numpy as np
import pytest

from starris import InvalidInputError
from starris.model.options import Options


@pytest.mark.parametrize("name", ["trace", "plain_start"])
def test_a_switch_is_true_or_false(name):
    for value in (True, False, np.True_, 1, 0, None):
        assert getattr(Options.check({"method": "alternating", name: value}), name) is bool(value)
    for value in ("no", "", "0", 2, [False, False]):
        with pytest.raises(InvalidInputError) as refusal:
            Options.check({"method": "alternating", name: value})
        assert refusal.value.field == name

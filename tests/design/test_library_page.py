import re

import numpy as np
import pytest

from tests.support.basics import ROOT
from titod.models.polynomial import add, multiply, trim


def test_the_examples_run_and_give_what_they_say():
    equation, loop, conversion = {}, {}, {}
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)
    for block, names in zip(blocks, (equation, loop, conversion), strict=True):
        exec(block, names)
    a, b, x, y = (np.array(equation[name], float) for name in "abxy")
    assert trim(add(multiply(a, x), multiply(b, y)), 1e-12) == pytest.approx(np.eye(2)[None])
    assert loop["u"] == pytest.approx(loop["design"].coefficients["Kp"][:, 0], rel=0.01)
    assert conversion["model"].state_space().gain() == pytest.approx(1)

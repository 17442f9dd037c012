"""A clean clinical table to damage, and what the checks find in it."""

import numpy as np
import pandas as pd

from sparsevote.common.families import FAMILIES
from sparsevote.worker.checks import check_shard
from sparsevote.worker.families import family_named
from sparsevote.worker.tables import prepare, table_from_frame


def clinic(rows=150, seed=0, genes=8):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.integers(20, 85, rows),
            "glucose": random.normal(5.5, 1, rows).round(2),
            "pressure": random.normal(130, 15, rows).round(),
            "smoker": random.integers(0, 2, rows),
            "pain": random.integers(1, 6, rows),
            "sex": random.choice(["Female", "Male"], rows),
            **{f"g{number}": random.standard_normal(rows).round(3) for number in range(genes)},
        }
    )
    signal = 0.05 * frame["age"] + 0.8 * frame["glucose"] + (frame["sex"] == "Male")
    return frame.assign(y=signal + random.standard_normal(rows))


def found(frame, family="linear", **flags):
    """Each finding as (check, column, detail)."""
    read = family_named(family).read
    shard = prepare(table_from_frame(frame), target="y", read_outcome=read, **flags)
    return [(each.check, each.column, each.detail) for each in check_shard(shard, FAMILIES[family])]

from pathlib import Path

import pytest

from sparsevote import Model, SparseVoteWarning
from tests.plink_sets import write_plink

STORED = Path(__file__).parents[2] / "stored" / "format-2" / "genotypes.json"


def test_a_stored_result_keeps_its_marks_and_its_alleles(tmp_path):
    """It was fitted on copies of A in rs0, with --na age=999."""
    model = Model.load(STORED)
    variant, age = (
        next(c for c in model.result.coefficients if c.name == n) for n in ("rs0", "age")
    )
    bed = write_plink(tmp_path / "new.bed", [[0], [2]], ["GA"], [-9, -9])
    bed.with_suffix(".covar").write_text("FID IID age\nf0 p0 50\nf1 p1 999\n")
    with pytest.warns(SparseVoteWarning, match="Filled missing cells of age"):
        found = model.predict(bed) - model.intercept
    assert found == pytest.approx([2 * variant.value + 50 * age.value, age.mean * age.value])

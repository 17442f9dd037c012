import numpy as np
import pytest

from sparsevote.common.errors import InputError
from sparsevote.worker.disclosure.policy import Policy
from sparsevote.worker.serving import dataset
from sparsevote.worker.tables import ReadOptions, matrix, prepare, read_table
from sparsevote.worker.tables.stamps import DataChangedError
from tests.plink_sets import write_plink

COUNTS = [[0, 2], [1, 2], [2, 0], [np.nan, 1], [1, 0], [1, 1]]
Y = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]


@pytest.fixture
def bed(tmp_path):
    return write_plink(tmp_path / "site.bed", COUNTS, ["AG", "TC"], Y)


def test_a_column_counts_the_alphabetically_first_allele(bed, prepared, monkeypatch):
    monkeypatch.setattr(matrix, "PIECE_BYTES", 8)
    table = read_table(bed)
    expected = {"rs0": [0, 1, 2, 1, 1, 1], "rs1": [0, 0, 2, 1, 2, 1], "phenotype": Y}
    assert prepared(table, "phenotype") == expected
    assert prepared(table, "phenotype", missing="drop")["rs1"] == [0, 0, 2, 2, 1]
    assert prepare(table, target="phenotype").alleles == {"rs0": ("A", "G"), "rs1": ("C", "T")}


def test_phenotypes_and_covariates_are_joined_by_both_ids(bed, prepared):
    bed.with_suffix(".pheno").write_text(
        "FID IID y other\nf2 p2 30 1\nf9 p1 99 1\nf0 p0 10 2\nf1 p1 20 3\nf3 p3 -9 4\n"
    )
    bed.with_suffix(".covar").write_text(
        "#FID\tIID\tage\tsex\nf1\tp1\t-9\tM\nf2\tp2\t60\tF\nf0\tp0\t40\tF\n"
    )
    table = read_table(bed)
    expected = {"age": [40, 50, 60], "rs0": [0, 1, 2], "rs1": [0, 0, 2], "sex=m": [0, 1, 0]}
    assert prepared(table) == expected | {"y": [10, 20, 30]}
    assert "site.pheno lacks 2 of the people" in table.remarks[0]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ([1, 2, 0, -9, "NA", 2], [0, 1, 1]),
        ([1, 1, 1, 1, 1, -9], [0] * 5),
        ([0, 1, 2, 3, -9, "-9.0"], [0, 1, 2, 3]),
    ],
)
def test_a_phenotype_follows_plinks_rules(tmp_path, prepared, stored, expected):
    table = read_table(write_plink(tmp_path / "a.bed", COUNTS, ["AG", "TC"], stored))
    assert prepared(table, "phenotype")["phenotype"] == expected


def test_a_pheno_file_of_zeros_and_ones_is_taken_so_with_a_warning(bed, prepared):
    bed.with_suffix(".pheno").write_text("".join(f"f{i} p{i} {i % 2}\n" for i in range(6)))
    table = read_table(bed)
    assert prepared(table, "pheno1")["pheno1"] == [0, 1] * 3
    assert "1 was taken as a case" in prepare(table, target="pheno1").notes.remarks[0]


def test_variants_without_a_name_of_their_own_get_one(tmp_path):
    alleles, names = ["AG", "CA", "TA"], [".", "rs1", "rs1"]
    table = read_table(write_plink(tmp_path / "a.bed", np.ones((6, 3)), alleles, Y, names))
    assert list(table.names)[:3] == ["1:100", "rs1:A:C", "rs1:A:T"]
    assert "A/T or C/G" in table.remarks[0]


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bim", None, "site.bim, which lists its variants, is missing"),
        (".fam", None, "site.fam, which lists its people, is missing"),
        (".bed", lambda old: old[:-1], "is cut short"),
        (".bed", lambda old: b"", "does not start as a .bed file does"),
        (".bed", lambda old: old[:2] + b"\0" + old[3:], "plink --bfile"),
        (".bim", lambda old: old[:-4], "site.bim line 2 has 4 fields"),
        (".fam", lambda old: old.split(b"\n", 3)[3], "does not belong to its .bim and .fam"),
        (".pheno", lambda _: b"FID IID y\n0 0 1\n", "No FID and IID in site.pheno"),
        (".pheno", lambda _: b"f0 p0 1\nf0 p0 2\n", "line 2 repeats an earlier ID"),
        (".covar", lambda _: b"FID,IID,age\n", "separated by spaces or tabs"),
    ],
)
def test_a_damaged_set_is_refused(bed, suffix, change, message):
    path = bed.with_suffix(suffix)
    if change is None:
        path.unlink()
    else:
        path.write_bytes(change(path.read_bytes() if path.exists() else b""))
    with pytest.raises(InputError, match=message):
        read_table(bed)


def test_a_lost_line_of_the_fam_shows_in_the_last_byte(tmp_path):
    bed = write_plink(tmp_path / "a.bed", [*COUNTS, [0, 1]], ["AG", "TC"], Y)
    with pytest.raises(InputError, match="calls for more than the 6 people"):
        read_table(bed)


def test_naming_the_bim_points_to_the_bed(bed):
    with pytest.raises(InputError, match=r"Give site\.bed"):
        read_table(bed.with_suffix(".bim"))


def test_a_set_that_changes_while_in_use_is_refused(bed):
    table = read_table(bed)
    write_plink(bed, COUNTS[::-1], ["AG", "TC"], Y)
    with pytest.raises(DataChangedError):
        prepare(table, target="phenotype")


def test_the_calls_are_those_of_plinks_own_text_file(real_data):
    folder = real_data / "formats" / "plink_bglr"
    table = read_table(folder / "sample.bed")
    calls = np.loadtxt(folder / "sample.ped", dtype=str)[:, 6:].reshape(table.n_rows, -1, 2)
    alleles = prepare(table, target="phenotype").alleles
    assert len(alleles) == calls.shape[1]
    for name, pair in alleles.items():
        position = table.position(name, "")
        expected = (calls[:, position] == pair.counted).sum(axis=1)
        expected = np.where(calls[:, position, 0] == "0", np.nan, expected)
        np.testing.assert_array_equal(table.numbers(position), expected)


def test_a_worker_follows_every_file_of_the_set(bed, monkeypatch):
    monkeypatch.setattr(dataset, "QUIET_SECONDS", 0.02)
    served = dataset.Dataset(bed, ReadOptions(), Policy())
    before = served.current().digest
    bed.with_suffix(".pheno").write_text("f0 p0 1.5\n")
    assert served.current().digest != before

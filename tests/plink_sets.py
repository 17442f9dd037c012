"""Writing small PLINK 1 sets, call by call as the format's specification describes them."""

import math

import numpy as np

_BITS = {2: 0b00, 1: 0b10, 0: 0b11}  # by the copies of the first allele; 0b01 is a missing call


def write_plink(path, counts, alleles, phenotypes, names=None):
    """`counts` (people × variants) are of each pair's first allele. Person i is "f{i} p{i}"."""
    content = bytearray(b"\x6c\x1b\x01")
    for variant in np.asarray(counts, float).T.tolist():
        bits = [0b01 if math.isnan(count) else _BITS[int(count)] for count in variant]
        for first in range(0, len(bits), 4):
            content.append(sum(call << 2 * at for at, call in enumerate(bits[first : first + 4])))
    path.write_bytes(content)
    names = names or [f"rs{index}" for index in range(len(alleles))]
    path.with_suffix(".bim").write_text(
        "".join(f"1\t{names[j]}\t0\t{100 + j}\t{a}\t{b}\n" for j, (a, b) in enumerate(alleles))
    )
    path.with_suffix(".fam").write_text(
        "".join(f"f{i} p{i} 0 0 0 {value}\n" for i, value in enumerate(phenotypes))
    )
    return path

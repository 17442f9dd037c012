import gzip

import pytest

from sparsevote.common.errors import InputError


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"\x6c\x1b\x10\x05\0\0\0", "PLINK 2 file .*plink2 --pfile"),
        (gzip.compress(b"##fileformat=VCFv4.2\n#CHROM\tPOS\n"), "VCF file.*plink2 --vcf"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), r"R object \(.rds\).*write.csv"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R workspace"),
        (b"\x1c\0\0\0\0\0\0\0ENCRYPTEDSAV\x15\0\0\0", "SPSS file with a password"),
        (b"**COMPRESSED** **COMPRESSED** ", "PROC CIMPORT"),
        (b"Salted__\1\2\3", "encrypted with OpenSSL. Decrypt it"),
    ],
    ids=["pgen", "vcf", "rds", "rdata", "encrypted sav", "cport", "openssl"],
)
def test_a_known_format_that_is_not_read_gets_the_way_to_convert_it(read, start, message):
    with pytest.raises(InputError, match=message):
        read(start)

"""Formats that are known but not read, and the way to convert each."""

import re

from sparsevote.common.errors import InputError

_EXPORT = "Give the table as CSV, Parquet, xlsx, .npz or .npy."
_UNPACK = "Unpack it first."
_DECRYPT = "Decrypt it first."
_FROM_R = 'Load it in R, and save the table with write.csv(table, "site.csv").'


def _plink2(arguments: str) -> str:
    return f"Convert it with `plink2 {arguments} --make-bed --out NAME`, and give NAME.bed."


# By a pattern for a file's first bytes: what it is, and the remedy.
_FOREIGN = {
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"ARROW1": ("an Arrow file", _EXPORT),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "Save the table with writetable, as CSV."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"Salted__": ("encrypted with OpenSSL", _DECRYPT),
    rb"age-encryption\.org/|-----BEGIN AGE ": ("encrypted with age", _DECRYPT),
    rb"-----BEGIN PGP MESSAGE|\x8c[\x04\x0d]\x04|\x85[\x01\x02].\x03|\x84.\x03": (
        "encrypted with PGP",
        _DECRYPT,
    ),
    rb"crypt4gh": ("encrypted with Crypt4GH", _DECRYPT),
    rb"[XB]\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n": ("an R object (.rds)", _FROM_R),
    rb"RD[XAB][23]\n": ("an R workspace (.RData)", _FROM_R),
    rb"\x6c\x1b[\x02-\x04\x10\x11\x20\x21]": (
        "a PLINK 2 file (.pgen)",
        _plink2("--pfile NAME --max-alleles 2"),
    ),
    rb"##fileformat=VCF": ("a VCF file", _plink2("--vcf FILE --max-alleles 2")),
    rb"BCF[\x02\x04]": ("a BCF file", _plink2("--bcf FILE --max-alleles 2")),
    rb".{6}\0\0.{8}bgen": ("a BGEN file", _plink2("--bgen FILE ref-first --sample FILE")),
    rb".{8}ENCRYPTEDSAV": (
        "an SPSS file with a password",
        "Open it in SPSS, and save it without one.",
    ),
    rb".{40}ASCII SPSS PORT FILE": ("an SPSS portable file", "Save it from SPSS as .sav."),
    rb"\*\*COMPRESSED\*\* ": (
        "a SAS file from PROC CPORT",
        "Restore it with PROC CIMPORT, and give the .sas7bdat file.",
    ),
    rb"\0{12}\xc2\xea\x81\x63": (
        "a SAS catalog of formats",
        "Give the .sas7bdat file, and keep the catalog beside it.",
    ),
}


def refuse_foreign(label: str, start: bytes) -> None:
    for pattern, (what, remedy) in _FOREIGN.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{label} is {what}. {remedy}")

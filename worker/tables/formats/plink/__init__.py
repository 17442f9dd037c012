"""PLINK 1: calls in NAME.bed, variants in NAME.bim, and people in NAME.fam, .pheno and .covar.

`reader` builds the table. The calls stay in their file, behind `bed_file`.
"""

"""The files of SPSS, Stata and SAS, read by pyreadstat.

`programs` recognises them without loading that library, and `reader` builds the table.
"""

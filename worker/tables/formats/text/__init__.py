"""Tables whose cells are text: CSV with its relatives, and spreadsheets.

They share the search for the header, and the reading of numbers.
"""

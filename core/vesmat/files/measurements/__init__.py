"""Reading what a tracker or a spreadsheet holds of single compartments.

`columns` says what each column is, and `reading` which layout that makes: `lifetimes`, `tracks` or `wide`. They all end
in `grouping`.
"""

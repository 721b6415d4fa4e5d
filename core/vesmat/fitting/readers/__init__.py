"""Reading measurements of single compartments, as a tracker or a spreadsheet saved them.

Laboratories keep the same facts in many shapes. Four rules hold for all of them:

- Every row is used, or is counted under a reason that the report gives (`Columns.account_for`).
- A measurement has one identity, so tables of the same tracks are joined and never pooled (`joining`).
- Columns match by name, and different quantities or units are not pooled.
- If two readings are plausible, the reader stops and gives the option for each.

`reading` is the entry point, and takes a table through these steps:

1. `sources` finds the tables in files, folders and workbooks. `two_headers` reshapes a sheet with two header rows.
2. `headings` knows what a heading means. With it, `columns` gives each column its role, such as time or lifetime, and
   reads its values. The user's `options` override the headings.
3. `joining` makes one row of all the rows that describe one spot.
4. `layouts` holds the table of known layouts. The first that matches hands over to `lifetimes`, `tracks` or `wide`.
   `censoring`, `binning` and `channels` find and read the columns that laboratories name in the most ways.
5. `grouping` decides which compartments of a film are censored or left out.
6. `pooling` makes one `Film` of all the films of a group, in an order that does not depend on that of rows or files.
"""

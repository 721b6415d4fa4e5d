"""Reading measurements of single compartments, as a tracker or a spreadsheet saved them.

Laboratories keep the same facts in many shapes, so a table is read in steps. `reading` is the entry point.

1. `sources` finds the tables in files, folders and workbooks. `two_headers` reshapes a sheet with two header rows.
2. `headings` knows what a heading means. With it, `columns` gives each column its role, such as time or lifetime, and
   reads its values, with `clock_times` for the like of 1:20. The user's `options` override the headings.
3. `channel_rows` reshapes a table that has a row for each channel, so that it has a column for each.
4. `layouts` holds the table of known layouts. The first that matches hands over to `lifetimes`, `tracks` or `wide`.
   `censoring`, `binning` and `channels` find and read the columns that laboratories name in the most ways.
5. `grouping` decides which compartments of a film are censored or left out.
6. `pooling` makes one `Film` of all the films of a group, in an order that does not depend on that of rows or files.
"""

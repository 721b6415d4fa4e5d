"""Reading measurements of single compartments, as a tracker or a spreadsheet saved them.

Laboratories keep the same facts in many shapes, so a table is read in steps. `reading` is the entry point.

1. `headings` knows what a heading means. With it, `columns` gives each column its role, such as time or lifetime, and
   reads its values. The user's `options` override the headings.
2. `channel_rows` reshapes a table that has a row for each channel, so that it has a column for each.
3. `layouts` holds the table of known layouts. The first that matches hands over to `lifetimes`, `tracks` or `wide`.
4. `grouping` decides which compartments are censored or left out, and makes a `Film` of each group.
"""

"""Reading measurements of single compartments, as a tracker or a spreadsheet saved them.

`reading` is the entry point, and takes the data through these steps:

1. `sources` finds the tables in files, folders and workbooks, and `margins` parts their headers and footers from their
   rows. A `table` gives its columns roles, from its `headings` or the user's `options`.
2. One adapter of `formats` recognises the table, or else it is a `plain` one, which may be `wide` or one of the
   `histograms`. Each returns one of the two `frames`: of spots, or of lives. `censoring` reads how a life ended.
3. `channels` chooses A and B, and `joining` makes one frame of all tables, with one unit and one row for each spot.
4. `tracks` makes lives of the spots. It refuses those that are joined wrongly, and cuts the frames that are `dark`.
5. `lives` decides which are censored or left out, and `pooling` makes one `Film` for each group.

To add a format, write one function in `formats`, and name it in `inputs.FORMAT`. Steps 3 to 5 then hold for it too.
A folder may have thousands of tables, and a call to pandas costs as much as parsing one. So step 2 works on arrays.
"""

"""The columns of a recorded path, which has a row for each state."""

PATH_COLUMNS = 4
PATH_TIME, PATH_A, PATH_B, PATH_VESICLES = range(PATH_COLUMNS)

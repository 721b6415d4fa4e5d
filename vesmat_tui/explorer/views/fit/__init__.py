"""The Fit view, with its file picker, its form of columns, its job and its report."""

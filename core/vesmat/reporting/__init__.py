"""What any answer is made of: a report, charts as data, and numbers in words. It knows no particular answer."""

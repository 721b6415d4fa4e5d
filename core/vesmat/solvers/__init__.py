"""One model in, one Result out.

A method of answering a model belongs here, with the choice among the methods (`evaluate`) and what they run on
(`runtime`). Nothing here knows of files, of charts, or of more than the models that it is handed.
"""

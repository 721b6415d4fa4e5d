"""One model in, one Result out.

A method of answering a model belongs here, with the `choice` among the methods and the `runtime` that they run on.
Nothing here knows of more than the models that it is handed.
"""

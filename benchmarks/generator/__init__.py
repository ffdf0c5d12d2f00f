"""Random analyses whose truth is known, for random_analyses.py.

`setting` draws the processes, and has the tables of features, regions and weights. `pois` and
`effects` have the tables of parameters. To add an ingredient, add it to its table.
"""

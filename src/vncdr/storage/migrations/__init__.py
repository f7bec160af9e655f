"""Opens the JSON files of the released formats 1, 2 and 6. No other code knows those formats.

A migration turns a file into today's plan and records. It must keep working as the rest changes,
which the files in ``tests/data`` check.
"""

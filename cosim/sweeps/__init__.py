"""Runs a scenario for many values of its keys.

`design` lists the cases in families that differ only in numbers, and `jobs` packs each family as plain data.
`batch` finds those that a `journal` lacks, and `dispatching` hands them to a pool of workers.
`tabulation` makes one table of their rows, and `sweeping` does all this in turn.
An application takes part through `extension`.
"""

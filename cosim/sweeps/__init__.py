"""Runs a scenario for many values of its keys.

`design` lists the cases, `jobs` packs each as plain data, and `batch` hands those to a pool of workers, whose
rows go to a `journal`. `tabulation` makes one table of them, and `sweeping` does all this in turn.
An application takes part through `extension`.
"""

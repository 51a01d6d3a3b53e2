"""Each site's bill and energy flows, added up from the recorded signals as they arrive.

`statement` writes a table that names a site's ports, and `reading` finds those in the diagram. `steps` shows
their values, from which a `ledger` keeps one site's totals. `sites` sums up the ledgers of a scenario.
"""

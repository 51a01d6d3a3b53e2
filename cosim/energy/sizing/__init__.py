"""How large the PV array and the battery should be.

`request` reads [sizing], and `study` answers it. On the grid, `profitable` searches for the best net present
value. Off the grid, `robust` finds the cheapest `plant` that meets a target in `windows` of the data, by
sizing `curves` or by network `calculus`, and tests that answer. `remarks` and `report` show it.
"""

"""The ways in which the optimum gets from the linear programme's solution to a schedule.

linear           replays that solution, where it is exact
dynamic          plans the batteries anew with their real losses, by the `lattice_solver`
netting          repeats `dynamic` to find what a kWh is worth under net metering
relax_and_fix    comes before any of those where there are devices, and makes their choices whole
tangents         repeats all that at the slopes of a bill which is settled by the month
"""

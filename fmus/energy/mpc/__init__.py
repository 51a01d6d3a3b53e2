"""Model predictive control of a home.

slot, taper, plant_model, problem    what is to be solved
lattice, device_lattice              the deterministic method's native solvers
nlp, milp                            the same problem for IPOPT and for HiGHS, as cross-checks
stages, scenarios, recursion, peak   the parts of the stochastic method
twins, regret                        its account against self-consumption, and the limit on what it stakes
adjustment                           past days, brought to the coming one's weekday, level and season
command                              from a plan's first step to a band
controller, site, stochastic         the blocks, which keep a `day_plan`
"""

"""The `optimum` controller: the best schedule for the whole run, found beforehand and replayed.

block          its keys, and the block that replays a schedule
planning       chooses among the `strategies`, each of which has a file
foresight      all that is known of the run, with its `whole_bill` and `netting_periods`
programme      the linear programme, which is solved in stretches of time
schedule       from the batteries' plans to what the controller asks for
lower_bound    a bill that no controller can beat, unless there are `obstacles`
"""

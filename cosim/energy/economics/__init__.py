"""Whether a home's PV and battery pay.

`terms` has the prices and rates, `variants` the homes that it is compared with, and `appraisal` runs those.
`cash_flows` turns the savings into a net present value.
"""

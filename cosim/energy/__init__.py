"""The application: homes with PV, batteries and devices, their control, and their bills."""

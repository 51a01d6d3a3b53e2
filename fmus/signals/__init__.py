"""General signal blocks. Inputs are `u` (or `u1`, `u2`, ...), and the output is `y`."""

from fmus.signals import algebra, delay, linear, nonlinear, pid, sources
from fmus.signals.base import Signal

BLOCKS: dict[str, type[Signal]] = {
    "constant": sources.Constant,
    "step": sources.Step,
    "ramp": sources.Ramp,
    "sine": sources.Sine,
    "gain": algebra.Gain,
    "sum": algebra.Sum,
    "product": algebra.Product,
    "saturation": nonlinear.Saturation,
    "switch": nonlinear.Switch,
    "relay": nonlinear.Relay,
    "rate_limiter": nonlinear.RateLimiter,
    "lookup": nonlinear.Lookup,
    "mapping": nonlinear.Mapping,
    "delay": delay.Delay,
    "integrator": linear.Integrator,
    "transfer_function": linear.TransferFunction,
    "state_space": linear.StateSpace,
    "pid": pid.PID,
}

"""General signal blocks. Inputs are `u` (or `u1`, `u2`, ...), and the output is `y`."""

from fmus.block import Block
from fmus.library.signals import algebra, delay, linear, nonlinear, pid, sources

BLOCKS: dict[str, type[Block]] = {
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
    "delay": delay.Delay,
    "integrator": linear.Integrator,
    "transfer_function": linear.TransferFunction,
    "state_space": linear.StateSpace,
    "pid": pid.PID,
}

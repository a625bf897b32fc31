"""A heart valve: leaflet motion and orifice flow (equations 3, 6 and 7 of Scarsoglio 2014)."""

import math
from typing import Any

import numpy as np

from desim.common.compiling import compiled

FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}
"""Leave to the compiler the order of arithmetic, but not the treatment of NaN, by which a failure is seen."""

VALVE = np.dtype(
    [(name, "f8") for name in ("cq_leak", "cq_open", "inertance", "k_p", "k_b", "k_v", "theta_max")]
)
"""CQ·AR is cq_leak + cq_open·(1 − cos θ)², which takes in stenosis and regurgitation."""

LEAFLET = np.dtype([(name, "f8") for name in ("theta", "omega", "q", "q_before", "q_step")])
"""The angle, its velocity, the flow now and a step ago, and the mean flow over the last step."""


@compiled(inline="always")
def sin(x: float) -> float:
    """Return the sine of 0 ≤ x ≤ π/2 to 1e-7, several times quicker than the library's."""
    x2 = x * x
    x4 = x2 * x2
    return x * ((1 - x2 / 6) + x4 * ((1 / 120 - x2 / 5040) + x4 * (1 / 362_880 - x2 / 39_916_800)))


@compiled(inline="always")
def one_less_cos(x: float) -> float:
    """Return 1 − cos x for 0 ≤ x ≤ π/2, to 1e-6."""
    x2 = x * x
    x4 = x2 * x2
    return x2 * ((1 / 2 - x2 / 24) + x4 * ((1 / 720 - x2 / 40_320) + x4 / 3_628_800))


@compiled(inline="always")
def swing(valve: Any, leaflet: Any, gradient: float, friction: float, step: float) -> None:
    """Move the leaflets one step, under the gradient and flow at its start. They halt at their stops.

    Args:
        valve: A `VALVE` record.
        leaflet: A `LEAFLET` record, which is changed.
        gradient: The pressure before the valve less that behind it.
        friction: K_f·step/2.
        step: The step in s.
    """
    theta = leaflet.theta
    q = leaflet.q
    if theta == 0 and gradient <= 0:
        return
    push = valve.k_p * gradient + valve.k_b * q - valve.k_v * max(q, 0.0) * 2 * sin(theta)
    omega = (leaflet.omega * (1 - friction) + step * push * (1 - one_less_cos(theta))) * (1 / (1 + friction))
    theta += step * omega
    if theta <= 0 or theta >= valve.theta_max:
        theta = min(max(theta, 0.0), valve.theta_max)
        omega = 0.0
    leaflet.theta = theta
    leaflet.omega = omega


@compiled(inline="always")
def transfer(
    valve: Any, leaflet: Any, gradient: float, elastance: float, resistance: float, step: float
) -> float:
    """Return the volume that passes in one step.

    The law Q = CQ·AR·√(ΔP − L·Q′) is stiff, so it is solved for the end of the step, in closed form, within the
    second-order backward formula: mean flow = (last mean flow + 2·Q) / 3. CQ is the flow coefficient, AR the open
    share of the area, and L the inertance, which is 0 in Scarsoglio 2014.

    Args:
        valve: A `VALVE` record.
        leaflet: A `LEAFLET` record, whose flows are brought up to date.
        gradient: The pressure difference that the step would end with if nothing passed.
        elastance: The sum of the two sides' elastances.
        resistance: What lies in series with the valve, within the ventricle.
        step: The step in s.
    """
    if leaflet.theta == 0 and valve.cq_leak == 0:
        leaflet.q = leaflet.q_before = leaflet.q_step = 0.0
        return 0.0
    a2 = (valve.cq_leak + valve.cq_open * one_less_cos(leaflet.theta) ** 2) ** 2
    stiffness = elastance * step / 3
    inertia = valve.inertance * (0.5 / step)
    gradient += inertia * (4 * leaflet.q - leaflet.q_before) - stiffness * leaflet.q_step
    b = a2 * (stiffness + 1.5 * inertia)
    if resistance:
        b += a2 * resistance / 2
    leaflet.q_before = leaflet.q
    leaflet.q = math.copysign(math.sqrt(b * b + a2 * abs(gradient)) - b, gradient)
    leaflet.q_step = (leaflet.q_step + 2 * leaflet.q) / 3
    return step * leaflet.q_step

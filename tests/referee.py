"""Judges a solution from the model's definition, in plain loops. It shares no code with starris."""

import cmath
import math

import numpy as np

SLACK = 1e-6


def coefficients(solution, slot):
    return np.array(
        [
            [cmath.rect(*pair) for pair in zip(amplitude[slot], phase[slot], strict=True)]
            for amplitude, phase in (
                (solution.reflection_amplitude, solution.reflection_phase),
                (solution.transmission_amplitude, solution.transmission_phase),
            )
        ]
    )


def slot_sinr(problem, q, w, u, rho):
    users, side = range(problem.users), problem.side
    sent = sum(np.vdot(beam, beam).real for beam in w)
    g = [problem.ul_direct[j] + q[side[j]] @ problem.ul_cascade[j] for j in users]
    dl, ul = [], []
    for k in users:
        h = problem.dl_direct[k] + q[side[k]] @ problem.dl_cascade[k]
        noise = problem.dl_noise_w[k] + sum(abs(h @ w[j]) ** 2 for j in users if j != k)
        for j in users:
            cross = problem.cross_direct[k, j] + q[side[k] ^ side[j]] @ problem.cross_cascade[k, j]
            noise += rho[j] * abs(cross) ** 2
        dl.append(abs(h @ w[k]) ** 2 / noise)

        floor = problem.ul_noise_w + problem.rsi_gain * sent
        noise = floor * np.vdot(u[k], u[k]).real
        noise += sum(rho[j] * abs(np.vdot(u[k], g[j])) ** 2 for j in users if j != k)
        ul.append(rho[k] * abs(np.vdot(u[k], g[k])) ** 2 / noise if noise else 0.0)
    return np.array([dl, ul])


def check(problem, solution):
    """Asserts that every constraint holds and every reported rate is right."""
    share = solution.time_share
    assert (share >= 0).all()
    assert abs(share.sum() - 1) < SLACK
    assert problem.protocol == "TS" or len(share) == 1
    for phase in (solution.reflection_phase, solution.transmission_phase):
        assert ((phase >= 0) & (phase < 2 * math.pi)).all()
    check_radios(problem, solution)
    rates = np.zeros((2, problem.users))
    for slot, fraction in enumerate(share):
        q = coefficients(solution, slot)
        check_surface(problem, q)
        radios = solution.beamformers[slot], solution.combiners[slot], solution.ul_power_w[slot]
        rates += fraction * np.log2(1 + slot_sinr(problem, q, *radios))
    np.testing.assert_allclose([solution.dl_rate, solution.ul_rate], rates, atol=1e-5)
    total = problem.dl_weight @ rates[0] + problem.ul_weight @ rates[1]
    assert math.isclose(solution.weighted_sum_rate, total, rel_tol=1e-6, abs_tol=1e-5)


def check_radios(problem, solution):
    user_power = (abs(solution.beamformers) ** 2).sum(2)
    assert solution.time_share @ user_power.sum(1) <= problem.bs_power_w * (1 + SLACK)
    assert (solution.ul_power_w >= 0).all()
    assert (solution.time_share @ solution.ul_power_w <= problem.ul_power_w * (1 + SLACK)).all()
    assert not user_power[:, problem.dl_weight == 0].any()
    assert not solution.ul_power_w[:, problem.ul_weight == 0].any()
    if problem.protocol == "TS":
        assert ((user_power > 0).sum(1) + (solution.ul_power_w > 0).sum(1) <= 1).all()


def check_surface(problem, q):
    fixed = np.zeros(problem.elements, bool) if problem.fixed_elements is None else problem.fixed_elements
    for element, (reflection, transmission) in enumerate(q.T):
        if fixed[element]:
            assert abs(reflection - problem.fixed_reflection[element]) < SLACK
            assert abs(transmission - problem.fixed_transmission[element]) < SLACK
            continue
        if problem.reflection_share is not None:
            assert abs(abs(reflection) ** 2 - problem.reflection_share[element]) < SLACK
        assert abs(abs(reflection) ** 2 + abs(transmission) ** 2 - 1) < SLACK
        assert problem.protocol == "ES" or min(abs(reflection), abs(transmission)) < SLACK
    if problem.protocol == "TS":
        assert not (q[0, ~fixed].any() and q[1, ~fixed].any())

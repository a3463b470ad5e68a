"""The product integral: from the hazards of transitions to the probabilities of states.

Over a step in which the hazards are constant, the row of probabilities p becomes p exp(A). A holds
the cumulative hazards of the step, with minus their sums on its diagonal. With λ the largest such
sum, M = I + A / λ is a matrix of probabilities, and with N a Poisson variable of mean λ,

    p exp(A) = Σ_k P(N = k) p Mᵏ,        ∫₀¹ p exp(sA) ds = Σ_k P(N > k) p Mᵏ / λ.

No term is negative, so nothing cancels, and two states may have the same hazard of leaving.
"""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel

_TOLERANCE = 1e-10
# A state that is left faster than this in one step is as good as left at once.
_MOST_LEAVING = 500.0


@kernel
def occupancy(
    hazards: Array, ratios: Array, pairs: Array, start: Array, widths: Array, is_asked: Array
) -> Array:
    """The states' probabilities, and the times spent in them, at the ends of some steps.

    `hazards` (draws, patients, steps, transitions) are cumulative within each step, and are
    multiplied by `ratios` (draws, patients, transitions). `pairs` has each transition's two states,
    and `start` the probabilities before the first step. The result has the shape (draws, patients,
    steps that are asked for, states, 2).
    """
    n_draws, n_patients, n_steps, n_transitions = hazards.shape
    n_states = len(start)
    found = np.zeros((n_draws, n_patients, is_asked.sum(), n_states, 2))
    probability = np.empty(n_states)
    time_spent = np.empty(n_states)
    leaving = np.empty(n_states)
    power = np.empty(n_states)
    jump = np.empty(n_transitions)
    flow = np.empty(n_transitions)
    for draw in range(n_draws):
        for patient in range(n_patients):
            for state in range(n_states):
                probability[state] = start[state]
                time_spent[state] = 0.0
            n_found = 0
            for step in range(n_steps):
                for state in range(n_states):
                    leaving[state] = 0.0
                for move in range(n_transitions):
                    jump[move] = hazards[draw, patient, step, move] * ratios[draw, patient, move]
                    leaving[pairs[move, 0]] += jump[move]
                rate = 1e-100
                for state in range(n_states):
                    rate = max(rate, min(leaving[state], _MOST_LEAVING))
                    power[state] = probability[state]
                    probability[state] = 0.0
                for move in range(n_transitions):
                    jump[move] /= max(rate, leaving[pairs[move, 0]])

                beyond = -math.expm1(-rate)  # P(N > k)
                exactly = math.exp(-rate)  # P(N = k)
                smallest = _TOLERANCE * min(rate, 1.0)
                span = widths[step] / rate
                k = 0
                while True:
                    for state in range(n_states):
                        probability[state] += exactly * power[state]
                        time_spent[state] += span * beyond * power[state]
                    if not beyond > smallest:
                        break
                    for move in range(n_transitions):
                        flow[move] = jump[move] * power[pairs[move, 0]]
                    for move in range(n_transitions):
                        power[pairs[move, 0]] -= flow[move]
                        power[pairs[move, 1]] += flow[move]
                    k += 1
                    exactly *= rate / k
                    beyond -= exactly

                if is_asked[step]:
                    for state in range(n_states):
                        found[draw, patient, n_found, state, 0] = max(probability[state], 0.0)
                        found[draw, patient, n_found, state, 1] = max(time_spent[state], 0.0)
                    n_found += 1
    return found

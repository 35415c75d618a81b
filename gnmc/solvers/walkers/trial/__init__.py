"""The trial function Ψ = Φ exp(f), a better approximation of the ground state ψ₀ than the guide Φ.

Ψ only measures the energy.

For any function f of the occupations, E₀ = ⟨ψ₀|H|Ψ⟩ / ⟨ψ₀|Ψ⟩. The walkers sample Φψ₀, so their mean of exp(f) ω_Ψ,
divided by their mean of exp(f), is E₀. Here ω_Ψ = (HΨ)/Ψ is the local energy of Ψ. The closer Ψ is to ψ₀, the less
noise this estimate has. Ψ does not affect the hops, and is evaluated only once a step, so it can have costly terms.

f is written in *heights*. The height h(i) is the number of particles on the sites up to i, minus its usual value, which
is the mean over a sample of walkers. On a ring the mean of h over i is subtracted too. A hop over the bond i changes
h(i) by 1. The terms of f are:

- Σ exp(±ℓ(i)) over the open moves, with + for a move to the right. ℓ(i) approximates ln(Φ(s′)/Φ(s)) for a hop to the
  right over the bond i by a linear function of the nearby heights. The sum approximates the total rate Γ, so this term
  is a step of Lanczos's method, taken in the exponent. It contains many-body terms of all orders.
- Products of two nearby heights, and single heights. These can cancel the one- and two-body parts of that sum.
- Powers of the condensate σ, and products of the phases exp(2πi X/L), where the *centre* X is the sum of a flavour's
  positions.
- A sum over the positions of a soliton, if one flavour has one particle more or less than a crystal.

f is clipped to a finite range, so that no rare state gets a huge weight.

`terms` stores the coefficients of f in a table, and `evaluate` computes f and ω_Ψ for eight walkers at once. `tuner`
fits the coefficients, and `worth` turns the trial function off if it costs more time than it saves.
"""

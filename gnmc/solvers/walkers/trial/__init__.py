"""The trial function Ψ = Φ exp(f): a better guess at the ground state than the guide, used only to measure the energy.

E₀ = ⟨ψ₀|H|Ψ⟩ / ⟨ψ₀|Ψ⟩ for any f, so the walkers' mean of exp(f) ω_Ψ over that of exp(f) is unbiased. The nearer Ψ is
to ψ₀, the less noise it has. Ψ never steers a walker. It is evaluated once a step, and so can afford to be rich.

f is written in *heights*: h(i) counts the particles up to site i, less their usual number, and on a ring less its mean
over i. A hop changes one height by 1. The terms of f are

- Σ exp(± ℓ(i)) over the open moves, where ℓ is the guide's log ratio as far as nearby heights tell it. This sum mimics
  the total rate Γ, so the term is a step of Lanczos's method, taken in the exponent. It brings in all many-body terms.
- products of two nearby heights, and single heights, which take the pair terms back out of that sum
- powers of σ, and the phases exp(2πi X / L) of the flavours' centres X, in pairs and all together
- a sum over the places of a soliton, where one flavour is a crystal but for one particle.

f is clipped to a range, so that no rare state can have a huge weight. `terms` lays these out as a table, `evaluate`
reads it for eight walkers at once, one in each lane of a vector, `tuner` fits the coefficients, and `worth` drops
it where it does not pay.
"""

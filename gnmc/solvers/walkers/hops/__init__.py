"""The hop kernel, which evolves single walkers in continuous imaginary time.

A walker in the state s hops to s′ at the rate t Φ(s′)/Φ(s), where t is the hopping amplitude and Φ is the guide. The
sum of these rates is the total rate Γ, and the local energy is ω = potential energy − Γ. The kernel stores every rate
and updates it after each hop, so it never evaluates Φ itself. It computes with *vectors* of eight doubles, whose
entries are called *lanes*.

**A walker in memory.** A *move* is a bond with a direction: move 2n takes a particle from site n to n + 1, and move
2n + 1 takes it back. A move is *open* for a flavour that occupies its source and not its target, and is otherwise
*blocked*. The rate of move m for flavour a is the product

    own[a, m] × shared[m] × lane factor[m mod 8].

`own` holds the free state and the guide's terms within one flavour, and `shared` holds its terms in the total density.
The *lane factor* holds the terms in two `counts`: the number of particles on even sites, and the sum of all their
positions. A negative `own` marks a blocked move, and `available[m]` is the sum of the positive `own[:, m]`. A walker is
one row of doubles, so that resampling copies it in one piece:

    | running rates | lane sums | potential | counts | density | occupations | centres | shared | available | own |

ln Φ is a sum over pairs of particles, so a hop multiplies `shared` and the hopping flavour's `own` by rows of
precomputed tables. With `available`, a hop thus changes three arrays, however many flavours there are.

**Folded walkers.** With one or two flavours it is cheaper to multiply `shared` into `own`, and to update the `own` of
every flavour, since that is at most two arrays. Such a walker is called *folded*. It has no `shared`, and its
`available[a, lane]` is the sum of the positive `own[a]` in that lane.

**Long lattices.** On a long lattice the moves are divided into *groups* of neighbours, and a hop updates only the two
nearest groups. The walker also holds the sum of each group's rates, and counts its hops on each move, so that the
module `far` can update the other groups later.
"""

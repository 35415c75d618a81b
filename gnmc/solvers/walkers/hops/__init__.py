"""The hop kernel: the continuous-time process of single walkers.

**A walker in memory.** A *move* is a bond with a direction: move 2n takes a particle from site n to n + 1, and move
2n + 1 takes it back. The rate of move m for flavour a is a product,

    own[a, m] × shared[m] × (a factor that depends on two `counts`: the particles on even sites, and their centre),

where `own` holds the free state and the same-flavour terms of the guide, and `shared` its terms in the total density.
A negative `own` marks a move that is blocked, and `available[m]` sums the positive `own[:, m]`. A walker is one row of
doubles, so that resampling copies it in one piece:

    | running rates | lane sums | potential | counts | density | occupations | centres | shared | available | own |

ln Φ is a sum over pairs, so a hop multiplies `shared` and one flavour's `own` by a row of a table. It changes three
rows of the walker, however many flavours there are.

**The folded path.** With one or two flavours, three rows are more than there are flavours. It is then cheaper to *fold*
`shared` into `own`, and change every flavour's row. A folded walker has no `shared`, and its `available[a, lane]` sums
the positive `own[a]` in each lane of a vector.

**Long lattices.** There the rows are cut into *groups*, and a hop changes only the two that are nearest. The walker
also holds each group's sum, and counts its hops, so that `far` can bring the other groups up to date later.
"""

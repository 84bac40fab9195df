"""A cube with ranges: one path at each of many scattered points, from which a statistic and its law are learnt.

A sample's entries may be many, and far from normal. A network turns them into one learnt entry for each parameter, and
polynomials give those entries' law at any point. That is the ``Likelihood``. In reading order:

network   entries → the learnt entries, and the training of that map
emulator  the law of a few entries at any point, by polynomials
kernel    the likelihood from that law, compiled for a query
check     the model check, from what the learnt entries leave of the others
learnt    all that a cube has learnt, and the posterior that follows
lookup    a sample's entries → an estimate, or a refusal
nodes     the law of a shipped statistic, which needs no learnt entries, laid out as a grid
learning  a build's last step, which learns all this and proves it on paths that were held back
"""

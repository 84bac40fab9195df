"""Holdings and positions → one sample of returns, with a measure of its variance. There is no multivariate model.

``holdings`` takes what the user gives. ``panel`` lays each holding's returns on all their dates, and picks the
portfolio's own. ``variance`` makes the measure, and ``screening`` warns. ``samples`` ties these together, and leaves
with the sample a ``portfolio``, which keeps what updates and contributions need.
"""

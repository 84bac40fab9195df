"""Holdings and positions → one sample of returns, with a measure of its variance. There is no multivariate model.

``holdings`` takes what the user gives. ``panel`` lays each holding's returns on all their dates, and picks the
portfolio's own. ``variance`` makes the measure. ``samples`` ties these together, warns, and leaves
with the sample a ``portfolio``, which keeps what updates and contributions need.
"""

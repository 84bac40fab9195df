"""Holdings and positions → one sample of returns, with a measure of its variance. There is no multivariate model.

``holdings`` and ``positions`` take what the user gives, and ``panel`` lays each holding's returns on all their dates.
``alignment`` picks the portfolio's own dates, ``variance`` makes the measure, and ``doubts`` warns. ``portfolio`` ties
these together, and keeps what updates and contributions need.
"""

"""Holdings and positions → one sample of returns, with a measure of its variance. There is no multivariate model.

holdings    what the user gives
panel       each holding's returns on all their dates, and then on the portfolio's own
portfolio   the measure of variance, and what is kept for updates and contributions
samples     ties these together, and warns
"""

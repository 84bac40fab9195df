"""Pictures for any model. matplotlib is optional, so these files are imported only to draw.

figures    making and labelling a figure, and the colours
estimate   the panels of ``Fit.plot``, and the parameters of rolling fits
study      QQ plots of a Monte Carlo study
"""

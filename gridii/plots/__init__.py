"""Pictures for any model. matplotlib is optional, so these files are imported only to draw.

figures    making and labelling a figure, and the colours
estimate   the panels of ``Fit.plot``, and those of groups, rolling fits, studies and checks
"""

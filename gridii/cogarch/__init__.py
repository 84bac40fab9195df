"""The continuous-time GARCH models, and every way to estimate them from returns. In reading order:

models/      the processes: drivers, noise, steps and simulation
statistics/  returns → a statistic, and the fitted filters behind most of them
kernel/      shared noise through many nodes at once, in SIMD lanes
spec         the keys of a spec file
family       the seam: a model with its axes and its driver, as the engine sees it
estimate     a fitted process
paper/       the published lookup, by the nearest node
classical/   the estimators that need no cube
local/       simulation near the answer, where no cube serves
methods      the table of methods, and what a user may ask of each
lookups      what a cube can answer, and its lookup of returns
estimator    returns → an estimate, by the chosen method
"""

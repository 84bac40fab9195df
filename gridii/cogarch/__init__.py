"""The continuous-time GARCH models, and every way to estimate them from returns. In reading order:

models/      the processes: drivers, noise, steps and simulation
statistics/  returns → a statistic, and the fitted filters behind most of them
kernel       shared noise through many nodes at once, in SIMD lanes
family       the seam: a spec's keys, and a model with its axes and its driver, as the engine sees it
estimate     a fitted process
classical/   the published estimators: the paper's lookup, and those that need no cube
nodes        what a local simulation can reach, and the nodes of one of its rounds
local        simulation near the answer, where no cube serves
methods      the table of methods, and what a user may ask of each
estimator    returns → an estimate, by the chosen method
"""

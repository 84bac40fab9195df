"""The continuous-time models: their drivers, their steps and their simulation. In reading order:

drivers     the Lévy processes
noise       a driver → jumps and Brownian increments
base        what a model declares
kernels     the decay between jumps, and a step's loop over one path
one_factor  the COGARCH(1,1) and its GJR form, whose state is σ²
two_factor  a fast factor with leverage, and a slow one
registry    the models by name
simulation  ``gridii.simulate``
"""

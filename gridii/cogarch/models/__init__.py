"""The continuous-time models: their drivers, their exact moments and their simulation.

``base`` says what a model declares, and ``cogarch``, ``gjr`` and ``two_factor`` each hold one. ``noise``
turns a driver into jumps, a model's ``step`` turns one interval's jumps into a return, and ``simulation`` joins them.
"""

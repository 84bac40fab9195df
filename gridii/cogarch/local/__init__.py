"""Indirect inference by simulation near the answer, on the sample's own times, for where no cube serves.

``start`` takes a first guess from a shipped cube. ``region`` lays nodes around it, the lane kernel simulates them, and
``emulator`` carries their statistics to the points in between. ``search`` moves the region to the posterior, round by
round, and ``solve`` has the engine weigh that posterior as it would a cube's.
"""

"""Indirect inference without a cube: simulate in rounds that close in on one sample's answer. In reading order:

region     the ellipse over which a round simulates, and the likelihood within it, from the emulator of ``ranges``
closing    the rounds, for any source of paths
scattered  the source for a simulator with ranges, which learns a statistic anew in each round, and checks itself
"""

"""Indirect inference without a cube: simulate in rounds that close in on one sample's answer. In reading order:

closing    the rounds for any source of paths: their regions, and the likelihood within one
scattered  the source for a simulator with ranges, which learns a statistic anew in each round, and checks itself
"""

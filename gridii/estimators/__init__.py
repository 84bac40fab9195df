"""Sample → estimate.

``options`` checks what the user asks for, and ``estimator`` hands each sample to the method that was chosen:
``weighted`` is the default lookup, ``paper`` the published one, and ``classical`` holds those without a cube. Each
gives an ``Estimate``, as ``given`` does for parameters that the user fixes.
"""

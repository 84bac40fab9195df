"""Estimate and sample → volatility, value at risk and forecasts.

``filtered_sample`` is the way in. It picks a ``filter``, which is a ``model_filter`` or a ``sample_filter``. The filter
gives each return's variance and the ``law`` of its shock, and ``forecast`` carries both ahead. ``updates`` moves a fit
on to new data, ``walk_forward`` does that through the past, and ``breach_tests`` and ``residual_tests`` judge it.
"""

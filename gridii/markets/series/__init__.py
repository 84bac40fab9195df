"""The sample, and all that is learnt from it without a model.

sample       returns with their labels, bars and times
conversion   the user's object → a history → a sample. ``labels`` checks those of returns
bars         highs, lows and realised variances, which give a variance ``proxy``
joining      saved rows and new ones → one history
times        each return's step, from given times or a clock
foreknown    the user's events, and each ``predictor``, in the sample's terms
intraday     the time-of-day pattern, for fits without a clock
checks       what is refused. ``screening``, ``scores`` and ``splits`` find what is doubted
"""

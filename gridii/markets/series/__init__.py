"""The sample, and all that is learnt from it without a model.

sample       returns with their labels, measures and times
conversion   the user's object → a history → a sample
doubtful     flat rows, bad prints, and moves that may be splits
bars         the ranges of highs and lows, which give a variance ``proxy``
joining      saved rows and new ones → one history
times        each return's step, from given times or a clock
foreknown    the user's events, and each ``predictor``, in the sample's terms
screening    what is refused or doubted
"""

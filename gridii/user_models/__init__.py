"""A user's own model: a simulator and a statistic, each a plain function. It meets the engine as the shipped ones do.

Opening and querying a cube needs these alone, which run no code that the cube names. In reading order:

    statistics   the shipped statistics, a user's own, and the entries for a scale and a location
    model        the keys of such a spec, what a build records beside them, and the model as the engine sees it
    fitting      a sample → its estimate, and the refusal of one that the simulator would not give

Code runs only from a spec or an argument that the user passes:

    functions    finds a function, imports its files afresh, and calls it

Only a build or a check needs the rest:

    simulation   the model with its functions: its paths, and its way to the workers
    trial        tries the functions, and makes the record and the spec that can be built
    assumptions  tests that the statistic is about normal, and tells the parameters apart
    digest       tells whether a function has changed
"""

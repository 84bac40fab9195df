"""A user's own model: a simulator and a statistic, each a plain function. It meets the engine as the shipped ones do.

Opening and querying a cube needs these alone, which run no code that the cube names:

    spec         the keys of such a spec, and what a build records beside them
    statistics   the shipped statistics, a user's own, and the entries for a scale and a location
    model        the model as the engine sees it
    samples      what the simulator's samples look like, and the refusal of others
    fitting      a sample → its estimate

Code runs only from a spec or an argument that the user passes:

    modules      the user's own files: imports them afresh, and pickles them in full
    digest       tells whether a function has changed
    functions    finds a function, and sends it to the workers
    trial        tries the functions before a build, and makes the spec that can be built
    assumptions  tests that the statistic is about normal, and tells the parameters apart
"""

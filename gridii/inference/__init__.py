"""Where pickles of release 0.1 look for the function that restores a fit."""

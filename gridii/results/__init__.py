"""What every model's users get back.

``cubes`` builds and opens a cube. ``fit`` shows an estimate, ``summary`` lays it out, and ``saving`` keeps it.
"""

"""Every test and interval that the package prints, simulated where its hypothesis holds.

``designs.py`` draws the samples, ``checks.py`` asks each one whether it erred, and
``suite.py`` lists which check runs on which design. A new method joins with one line there.
"""

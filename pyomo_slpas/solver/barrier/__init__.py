"""A second try from the interior, and the restoration phase that every verdict of infeasibility comes from.

The method is Wächter and Biegler's (Mathematical Programming 106, 2006), and so are the constants that name no
other source.
"""

"""One primal-dual interior method, on the elastic problem of `form.py`.

It takes Mehrotra's steps while its errors fall, and else Wächter and Biegler's (Mathematical Programming 106, 2006).
Equation numbers are theirs.
"""

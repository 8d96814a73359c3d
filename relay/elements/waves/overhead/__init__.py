"""Locating a fault on an overhead line from the times of its fronts, whatever the sensors' gains and signs.

this end        the fault        the far end      The line's travel time is T, and the first front comes here
   │◄──────────────●────────────────►│            `lag` later than there. At both ends, echoes then follow the
   0               x                 L            first front after T + lag, T − lag and 2T.

x = L·(T + lag) / 2T
"""

"""Can this device do this sum, and at what cost?

`frontier` finds the finest pointer that each coupling gives. `search` chooses the stages by the estimator's own designs
(`forecast`), and `rehearsal` settles their shots by analysing simulated recordings, as a laboratory would its own.
"""

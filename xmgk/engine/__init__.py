"""The compiled core, in numba. Under NUMBA_DISABLE_JIT=1 it runs as plain Python.

`kriging.patch_loop` is the place to start reading. `tuning` has the constants.
"""

from xmgk.engine import notice

notice.listen()

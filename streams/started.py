"""When this process first imported the package."""

import time

IMPORTED_AT = time.time()
"""The compile cache distrusts a source file that was written later than this."""

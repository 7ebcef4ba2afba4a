"""Log files. Internal: the commands are the public way to read and write them.

A log is read in four steps, each of which holds only a bounded part of the file:
bytes to lines (`decoding`), lines to rows (`rows`), header to columns (`layout`), rows to samples (`table`).
"""

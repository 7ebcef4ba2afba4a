"""Log files. Internal: the commands are the public way to read and write them.

A log is read in steps, each of which holds only a bounded part of the file: bytes to lines (`decoding`),
lines or a workbook to rows (`rows`, `workbook`), and rows to samples. A table with a column for each signal
takes the last step through `layout` and `table`; an export by tag, through `exports` and `resampling`.
`reader` does this for a plant, and `signals` without one.
"""

"""A replay as one HTML file.

Samples and results become columns (`traces`), which are thinned as they come (`thinning`) and gathered in a
`recording`. At the end they are arranged into `panels` and written into the `page`.
"""

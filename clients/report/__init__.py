"""A replay, or a fit, as one HTML file (`shell`).

A replay's samples and results become columns (`traces`), which are thinned as they come (`thinning`) and
gathered in a `recording`. At the end they are arranged into `panels` and written into the `page`.
A fit's findings are put into words (`fit_wording`) and written into the `fit_page`.
"""

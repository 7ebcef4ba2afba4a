"""Who may do what: tokens, their roles, and the checks that a request's origin must pass."""

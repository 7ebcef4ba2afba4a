"""What the tests share: oracles, plants and server processes."""

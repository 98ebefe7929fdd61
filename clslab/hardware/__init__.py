"""The simulated hardware of whole sites, and the routes that watch and handle it."""

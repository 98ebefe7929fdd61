"""The channel through a smart meter gateway: TLS, SOCKSv5 and the frames around them."""

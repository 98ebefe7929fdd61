"""The consumer interfaces of smart meter gateways."""

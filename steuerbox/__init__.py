"""The appliance behind the smart meter gateway."""

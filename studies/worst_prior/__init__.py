"""The breakdown points of real networks, and the accuracy of the search for them."""

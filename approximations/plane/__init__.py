"""The plane of time and duration: breaks, their search, and meshes that follow them."""

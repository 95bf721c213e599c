"""The scheme of Bladt, Minca and Peralta."""

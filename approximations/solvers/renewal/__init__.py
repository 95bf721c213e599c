"""The renewal solver: the rate at which sojourns begin, and their fate, on a refined mesh."""

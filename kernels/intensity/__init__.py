"""Intensities: how users give them, their normal form, and their form on a basis."""

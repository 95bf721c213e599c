"""What is paid, when, and how it is discounted."""

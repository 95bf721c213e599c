"""Reading a function: tracing it, checking the graph against samples, and keeping the result."""

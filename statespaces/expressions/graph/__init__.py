"""Expression graphs: their nodes, their operations, and how they are evaluated."""

"""The law that both solvers give: its queries and its error bounds."""

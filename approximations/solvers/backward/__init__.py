"""The backward (Thiele) equation, solved to a tolerance for every time, state and duration."""

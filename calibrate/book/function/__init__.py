"""The book as one differentiable function of the quotes, and what is built on it."""

"""One each of minimising, weighing evidence, growing the order, and the posterior."""

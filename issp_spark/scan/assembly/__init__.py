"""From rows as they are stored to units: weights, people, the cap and links. It travels to executors by value."""

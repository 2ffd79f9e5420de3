"""What is made of a solution: errors, balances, values at points, files and pictures."""

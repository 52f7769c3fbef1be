"""What the formats share: text, rows, columns, numbers, times and positions."""

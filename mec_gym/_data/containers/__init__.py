"""Files that hold other files or tables. Each yields its members as bytes, and a table as CSV."""

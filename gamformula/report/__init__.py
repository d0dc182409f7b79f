"""Tables and notes rendered as text and HTML."""

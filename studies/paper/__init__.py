"""The paper's examples and errors."""

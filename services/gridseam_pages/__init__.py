"""What people look at: the figures, styles and templates of the console, the agent's page and the reports."""

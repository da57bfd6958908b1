"""The database: its schema, its migrations, and transactions off the event loop."""

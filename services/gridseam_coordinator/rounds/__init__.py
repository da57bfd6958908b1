"""The life of a round. Each function runs inside one transaction, on the connection that it is given."""

"""The errors of a database that does not answer. Apart, so that an agent never loads SQLAlchemy."""

from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

DATABASE_OUTAGES = (OperationalError, InterfaceError, PoolTimeoutError)

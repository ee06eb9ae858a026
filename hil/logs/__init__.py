"""Logs as people save them, read as a stream in constant memory. docs/logs.md says what is accepted."""

from hil.logs.log import Log as Log
from hil.logs.log import open_log as open_log
from hil.logs.options import LogOptions as LogOptions
from hil.logs.options import add_log_arguments as add_log_arguments

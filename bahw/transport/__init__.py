"""ZeroMQ client, server and keys, used by the daemons and the air."""

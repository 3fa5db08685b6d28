"""One D2D pair. It needs only numpy, pyzmq and msgpack."""

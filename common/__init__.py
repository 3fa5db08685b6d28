"""What both kinds of node need: the radio model, local steps, messages and sockets."""

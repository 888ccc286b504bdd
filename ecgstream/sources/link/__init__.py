"""The host's end of a serial link: the port, the conversation with the board, and the timing."""

"""A board on a serial link: its protocol, the port, the timing, and an emulator."""

"""Virtual boards and USRPs: servers whose registers and sample buffers are wired to the medium."""

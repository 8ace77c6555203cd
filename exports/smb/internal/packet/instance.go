package packet

// FileForcedClosed refuses a program that a later instance of itself has taken a file from.
const FileForcedClosed Status = 0xc00000b6

"""From a spec, or a file that declares its own format, to what it holds. Nothing here guesses."""

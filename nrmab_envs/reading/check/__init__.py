"""What an analyst would question in the result of reading a file. Each doubt names the option that settles it."""

"""From a table to a spec. All guessing lives here, and what the options say is never guessed."""

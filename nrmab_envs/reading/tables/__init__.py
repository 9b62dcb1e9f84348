"""From a file to a `Table` of text, and what single cells say: numbers, answers, ids and dates."""

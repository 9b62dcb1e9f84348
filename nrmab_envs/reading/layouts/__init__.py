"""The layouts in which a table can hold a network. `choice` weighs what each proposes, and reads the clear winner."""

"""What an engine offers (`base`), the two engines, and the choice between them (`choice`)."""

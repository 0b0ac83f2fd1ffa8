"""Finding candidate policies. Nothing here makes a claim; certification does."""

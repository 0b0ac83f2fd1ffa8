"""Reading a front from a table as people save them."""

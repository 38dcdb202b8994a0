"""Reading of delimited text and Excel workbooks into rows and columns."""

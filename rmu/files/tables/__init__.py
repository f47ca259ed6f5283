"""Tables as people save them.

`text` and `workbook` turn a file into cells. From the first rows, `layout` finds the header and
`columns` the labels; `body` then turns all the rows into a dataset.
"""

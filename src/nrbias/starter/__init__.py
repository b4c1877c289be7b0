"""`nrbias init`: a first analysis file. It picks a column only on clear evidence, and otherwise asks."""

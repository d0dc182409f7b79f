"""The coordinates, penalty and posterior of a model whose X'WX is an arrow."""

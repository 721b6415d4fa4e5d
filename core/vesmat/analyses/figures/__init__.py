"""The result figures of Vagne and Sens (arXiv:1606.01075), computed afresh."""

"""`infer`: km and η from a lifetime and rough rates."""

"""Searches and summaries, which reach their answers by asking the engines about one model after another."""

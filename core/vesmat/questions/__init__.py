"""What is built on answers: searches and summaries that ask the engines about one model after another."""
